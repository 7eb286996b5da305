# LDA of the encoder's frames. It still needs its alignment and its dim.
kind: lda
input: ${encoder}
context: 0
shrinkage: 0.3
every: ${oc.select:sizes.rate.frames_per_step,2}
