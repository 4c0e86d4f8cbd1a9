`timescale 1ns / 1ps

// The top level for a HitchHike-class board. Generate `tag_pll` in Libero with the settings of clock.txt.
module rover_board (
    input  wire oscillator,
    input  wire reset_n,
    input  wire envelope,
    output wire rf_switch,
    output wire detector_enable
);
    parameter ALWAYS_ON = 0;

    wire clock, locked;

    // POWERDOWN is active low.
    tag_pll pll (.POWERDOWN(1'b1), .CLKA(oscillator), .LOCK(locked), .GLA(clock));

    // Until the PLL locks, the tag would reflect into other tags' channels.
    rover_tag #(.ALWAYS_ON(ALWAYS_ON)) tag (
        .clock(clock),
        .reset_n(reset_n & locked),
        .envelope(envelope),
        .rf_switch(rf_switch)
    );

    assign detector_enable = ALWAYS_ON == 0;
endmodule
