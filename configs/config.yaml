defaults:
  - hydra/tandem
  - _self_
  - data: demo
  - other_data: demo
  - features: mfcc
  - net: bottleneck
  - loader: null
  - model: gmm
  - search: auto
  - trainer: default
  - callbacks: none
  - logger: wandb
  - system: tandem
  - experiment: null
  - scale: null

name: ${hydra:runtime.choices.system}
store: store
plugins: []  # modules of yours that define further kinds
seed: 0  # moves every random choice of training
objective: dev/wer  # what a search minimises
overwrite: false  # replace files in the run's folder that Tandem did not write, or that were changed since
rounds: null  # how a system is trained again with data.untranscribed

# The pretrained systems' features.
encoder:
  kind: encoder
  name: openai/whisper-base  # on the Hugging Face Hub, or a folder
  revision: null
  adapter: null  # for MMS: the language's ISO 639-3 code, such as yor
  layer: auto  # or a number, or a list
  normalise: true
  precision: auto  # or int8, bfloat16, float32
  sample_rate: ${data.sample_rate}

# These apply to any corpus. Each data config adds its own keys.
data:
  lexicon: null
  pronounce: auto  # without a lexicon: cmudict or spelling
  spelling: null  # a file of digraphs and rules for that
  case: auto  # fold, or keep where capitals are letters of their own
  encoding: null
  g2p: false  # guess the pronunciations of training words that the lexicon lacks
  lm: null
  lm_text: null  # or estimate it from these sentences
  lm_order: 3
  vocabulary: auto  # words, or pieces, from which new words are built
  pieces:
    whole_count: 10  # a word that occurs so often stays whole
    merges: null  # these two are then chosen on dev
    order: null
  graph_ngrams: 2000000  # a larger model is pruned for the graph, and rescores whole
  sample_rate: 16000
  cut_silence: true  # speech detection: cut long pauses and digital silence before the features
  dev_fraction: 0.12
  train_minutes: null
  untranscribed: null  # a folder of recordings, or rest: the speech that train_minutes leaves out
  untranscribed_minutes: null
  check_transcripts: false  # leave out training utterances that do not fit; on for your own corpora
  train_only: false  # as one of a pool's corpora: no dev or test set is needed, or held out
  unit: words  # or characters; both scores words, and tunes on the WER plus the CER
  noise: null
  conditions:
    training: multi
    train_snrs: [clean, 20, 15, 10, 5]
    snrs: [20, 15, 10, 5, 0]
    low_snrs: [-5]
    unseen_snrs: [20, 15, 10, 5, 0]
    matched_snrs: []
    seed: 0

# What the systems scale with. These suit a few hours of speech; each data config sets its own.
sizes:
  normalise_per: speaker
  units: triphones  # or words: what the rows of the digit papers model
  baseline: plp  # or mfcc_pitch: the features under the networks of Liu 2014
  mono_utterances: 2000
  mono_gaussians: 1000
  states: null  # these two then follow the amount of speech
  gaussians: null
  bootstrap:  # the monophones and triphones that only align for the systems after them
    mono_gaussians: ${sizes.mono_gaussians}
    mono_iterations: 28
    mono_realign: [1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 21, 25]
    tri_minutes: null  # of speech that the triphones train on; all of it
    tri_gaussians: ${sizes.gaussians}
    tri_iterations: 20
    tri_realign: [6, 13]
  components: 200
  substates: 6000
  variance_floor: 0.01
  speeds: [1.0]
  network_speeds: ${sizes.speeds}
  width: 512
  bottleneck: 40
  last_width: 256  # of the layer between the bottleneck and the outputs
  epochs: 4
  tdnn_epochs: 32
  second_epochs: 24
  dropout: 0.0
  tuske_topology: {states: 3, repeats: 2, skips: true, silence_states: 5, short_pause: false}

decode:
  beam: 13.0
  lattice_beam: 6.0
  max_active: 7000
  min_active: 200
  beam_weight: null  # above this LM weight, the beams narrow
  lm_weight: 12.0
  insertion_penalty: 0.0
  tune: true
  estimate_lexicon: false  # probabilities of pronunciations and pauses, from the training data
  rescore_lm: null
  rescore_text: null
  rescore_order: null  # 4 with rescore_text
  cache_weight: 0.0  # of the words in a speaker's other utterances
  neural_lm: null  # on the Hugging Face Hub, or a folder
  neural_revision: null
  neural_weight: 0.5  # if it is not tuned
  nbest: 30
  sets: null
  snrs: null
