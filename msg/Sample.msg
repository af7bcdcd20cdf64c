# One number with its time: the simulator's input and output.

# The stamp is the time of the sample. The frame is unused.
std_msgs/Header header

float64 value  # the signal (its own units)
