"""Wicaksono, Philip, Alam and Isa (2022): four small networks on seven features of a minute.

- The paper counts seven features, and once says eight. Ours are the peaks, mean heart rate, mean interval,
  RMSSD, pNN50, age and sex, by their usual definitions and not the paper's formulas.
- They are scaled by fixed ranges and not by the training data, so that sites share no minimum or maximum. A
  middle value stands in for an unknown age or sex.
- The LSTM's dense layers use ReLU, where the paper names no activation.
- Segments are minutes, also on MIT-BIH, where the paper has 30 s.
"""
