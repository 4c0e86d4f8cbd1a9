# A hall with twelve tags that come and go, steel that bends the magnetic field, and wheels that slip.
room: {x: [-2, 22], y: [-1.75, 8.25], height: 5, reflection: 0.6, clutter: 90, magnetic_bend: 15}
route:
  lap: [to: [20, 0], to: [20, 6.5], to: [0, 6.5], to: [0, 0]]
tags: 12
radio: {range: 6}
wheels: {slips: 0.06}
