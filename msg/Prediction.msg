# One sample of the output beside the model's prediction of it. The prediction uses past
# inputs alone, and the model as it stood before the sample arrived. No field is ever NaN.

# The stamp is the time of the sample. The frame is unused.
std_msgs/Header header

string pair        # name of the input/output pair; empty where a node has only one (text)
float64 measured   # the output, resampled to the model's rate (output units)
float64 predicted  # the model's output (output units)
float64 residual   # measured minus predicted (output units)
