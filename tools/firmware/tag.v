`timescale 1ns / 1ps

// Drives the RF switch with a square wave for as long as the envelope detector sees a packet.
module rover_tag #(
    // 0: the wave has half the clock's frequency. 1: the clock's frequency, and its duty cycle.
    parameter BOTH_EDGES = 0,
    // Clock cycles for which the wave outlasts the envelope. OFDM's envelope dips within a packet.
    parameter HOLD_CYCLES = 16,
    // 1: ignore the detector and never stop.
    parameter ALWAYS_ON = 0
) (
    input  wire clock,
    input  wire reset_n,
    input  wire envelope,
    output wire rf_switch
);
    reg [1:0] sampled;  // the envelope is asynchronous, so it passes two flip-flops
    reg [$clog2(HOLD_CYCLES + 1) - 1:0] hold;
    reg rising;

    wire active = ALWAYS_ON != 0 || hold != 0;

    always @(posedge clock or negedge reset_n)
        if (!reset_n) begin
            sampled <= 0;
            hold <= 0;
            rising <= 0;
        end else begin
            sampled <= {sampled[0], envelope};
            if (sampled[1]) hold <= HOLD_CYCLES;
            else if (hold != 0) hold <= hold - 1'b1;
            // Either way the wave ends on a whole cycle, with the switch low.
            rising <= BOTH_EDGES ? rising ^ active : active & !rising;
        end

    generate
        if (BOTH_EDGES) begin : full_rate
            // Only one of the two flip-flops changes at a time, so their difference has no glitches.
            reg falling;
            always @(negedge clock or negedge reset_n)
                if (!reset_n) falling <= 0;
                else falling <= rising;
            assign rf_switch = rising ^ falling;
        end else begin : half_rate
            assign rf_switch = rising;
        end
    endgenerate
endmodule
