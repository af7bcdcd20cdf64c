# Whether a pair's model can be trusted, and its key figures as scalars for plotting.
# It is published from the start, also while there is no model. No field is ever NaN.

# Values of status. Later versions may add more: treat all but OK as "do not trust".
string OK="ok"
string WARMING_UP="warming_up"
string NO_DATA="no_data"
string LOW_EXCITATION="low_excitation"
string POOR_FIT="poor_fit"
string PAUSED="paused"

# The stamp is the node's clock at publication. The frame is unused.
std_msgs/Header header

string pair             # name of the input/output pair; empty where a node has only one (text)
string status           # one of the constants above (text)
bool trusted            # status is OK (flag)
string explanation      # the status's cause and cure in plain words (text)
string[] warnings       # cause and cure of each warning that applies now (text)
string[] warning_codes  # the kind of each warning, such as "long_response" (text)

string input            # the input signal, as TOPIC:FIELD (text)
string output           # the output signal, as TOPIC:FIELD (text)
string time_base        # the times that samples are aligned by; empty until chosen (text)
float64 rate            # sampling rate of the model; 0 until chosen (Hz)

# delay_std, rise_time_std and bandwidth_std are costly: they may be some seconds old, and on a busy
# computer they are 0 for the first moments of a model.
bool has_model          # false until the first estimate; the nine figures below are then 0 (flag)
float64 fit             # recent prediction fit: 100 is exact, 0 is no better than the mean (%)
float64 dc_gain         # steady-state gain (output units per input unit)
float64 dc_gain_std     # its standard deviation (output units per input unit)
float64 delay           # dead time (s)
float64 delay_std       # its standard deviation (s)
float64 rise_time       # time that a step response takes from 10% to 90% (s)
float64 rise_time_std   # its standard deviation (s)
float64 bandwidth       # frequency at which the gain has fallen by 3 dB (Hz)
float64 bandwidth_std   # its standard deviation (Hz)

uint64 samples          # aligned samples given to the estimator (count)
uint64 input_messages   # values received for the input (count)
uint64 output_messages  # values received for the output (count)
uint64 invalid          # values dropped for being NaN or infinite (count)
uint64 outliers         # output samples dropped as spikes (count)
uint64 missing          # messages missing from a regular stream, on either topic (count)
uint64 late             # messages dropped for a late, repeated or wild stamp (count)
uint64 overflowed       # messages dropped because the node could not keep up (count)
uint64 clock_jumps      # jumps in time, as when a bag starts again (count)
uint64 changes          # changes of the plant detected since the start or a reset (count)
