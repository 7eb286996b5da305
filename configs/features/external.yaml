# Features that another program computed, found by utterance id.
kind: external
path: ???  # .scp or .ark files, Lhotse cuts, or folders of .npy or .htk files
frame_rate: null  # in a second; HTK files and Lhotse cuts give their own
first_ms: null  # the centre of the first frame; by default 12.5, as in Kaldi and HTK
encoding: ${data.encoding}
sample_rate: ${data.sample_rate}
window_ms: 25.0
shift_ms: 10.0
