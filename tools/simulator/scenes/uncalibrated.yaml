# Flips, and a rig without phase offsets. The robot spins twice before it drives.
card: {flips: true, calibrated: false}
route:
  start: [wait: 3, spin: 12.5664]
