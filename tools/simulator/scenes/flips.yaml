# The paper's run on a card whose second and third chains gain 180 degrees or not at every hop.
card: {flips: true}
