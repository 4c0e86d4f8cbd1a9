# Three laps of the paper's room. After the first, someone moves a tag by one to two metres.
route: {laps: 3}
tags:
  tag1: {}
  tag2: {moved_at: 100}
  tag3: {}
  tag4: {blocked: true}
