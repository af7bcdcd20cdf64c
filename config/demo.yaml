# The paper's experiment in real time: a random plant that changes after 1000 samples.
#   ros2 launch bayesid_ros demo.launch.py

/**/simulator:
  ros__parameters:
    seed: 1                     # picks the plants; with some seeds, the two hardly differ
    rate: 100.0                 # Hz
    snr: 1.0                    # the noise is as strong as the plant's response
    switch_time: 10.0           # s after the first sample
    wait_for_subscribers: true  # so that the identifier sees every sample
    # A plant of your own: 2 / (0.1 s + 1), whose gain doubles at the switch.
    # before: {numerator: [2.0], denominator: [0.1, 1.0]}
    # after: {numerator: [4.0]}

/**/identifier:
  ros__parameters:
    taps: 100                   # samples: 1 s of response
    first_lag: 1                # samples: as in the paper, nothing passes straight through
