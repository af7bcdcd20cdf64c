# The prior, the noise level and the memory behind an ImpulseResponse with the same stamp.

# The stamp is the time of the newest sample in the model. The frame is unused.
std_msgs/Header header

string pair             # name of the input/output pair; empty where a node has only one (text)
string status           # as in IdentifierStatus (text)
uint64 samples          # samples seen so far (count)

string kernel           # family of the prior: "tc", "dc" or "ss" (text)
float64 kernel_scale    # lambda, the size of the prior ((output units per input unit)^2)
float64 kernel_decay    # beta, the decay of the prior's variance per tap (ratio, 0 to 1)
float64 forgetting      # gamma, the weight that a sample keeps per later sample (ratio, 0 to 1)
float64 noise_variance  # sigma^2, the variance of the output's noise (output units^2)
