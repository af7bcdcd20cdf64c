# An event: the plant's dynamics have changed. It is published once per change.

# The stamp is the time of the sample at which the change was detected. The frame is unused.
std_msgs/Header header

string pair                          # name of the input/output pair; empty where a node has only one (text)
builtin_interfaces/Time change_time  # when the change probably happened, on the stamp's clock (time)
uint64 change_sample                 # index, from 0, of the first sample after the change (samples)
uint64 samples                       # samples seen when it was detected (count)
float64 dc_gain_before               # gain shortly before the change (output units per input unit)
float64 dc_gain_after                # first, still rough, estimate of the new gain (output units per input unit)
