# A linear model of a plant:
#   y[t] = offset + sum over i of h[i] * u[t - first_lag - i]
# where u is the input, y is the output and t counts samples. No field is ever NaN.
# After a reset, a message with an empty h withdraws the model.

# The stamp is the time of the newest sample in the model. The frame is unused.
std_msgs/Header header

string pair          # name of the input/output pair; empty where a node has only one (text)
string status        # as in IdentifierStatus; only "ok" means that it can be trusted now (text)
uint64 samples       # samples seen so far (count)

float64 dt           # time between samples (s)
uint32 first_lag     # lag of h[0] (samples)
float64[] h          # impulse response (output units per input unit)
float64[] h_std      # standard deviation of each tap (output units per input unit)
float64 offset       # output at zero input (output units)
float64 dc_gain      # sum of h (output units per input unit)
float64 dc_gain_std  # standard deviation of dc_gain (output units per input unit)
