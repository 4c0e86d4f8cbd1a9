# The paper's run with its two stops of 30 s, at seconds 36 and 125.
route:
  start:
    - wait: 3
    - to: [7, 0]
    - {to: [7, 0.6], arrive: 36}
    - wait: 30
    - to: [7, 3.5]
    - to: [0, 3.5]
    - {to: [0, 0], arrive: 125}
    - wait: 30
  laps: 1
