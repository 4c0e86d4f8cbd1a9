# The paper's run: two laps of a 7 x 3.5 m rectangle, three tags in sight and one blocked.
room: {x: [-1, 8], y: [-0.75, 4.25]}
route:
  start: [wait: 3]
  lap: [to: [7, 0], to: [7, 3.5], to: [0, 3.5], to: [0, 0]]
  laps: 2
tags: 4
