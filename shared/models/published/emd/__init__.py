"""Setiawan and Lin (2022): deep networks on the quickest empirical modes of a minute of ECG.

- The paper names no band for its filter. Ours is 0.5 to 40 Hz, with the lead upright and a usual R peak of 1.
- Six modes get ten siftings each, in place of the paper's two conditions. Mode 7 is the remainder.
- Modes are selected by a layer that trains with the network, and not beforehand. `--modes` names them
  instead.
- Scalograms use a Morlet wavelet of 6 cycles, and are grey. The paper gives no cycles, and plots in colour.
- The image networks have two classes and start from random weights, except `emd-resnet50-imagenet`. Set
  `HF_HOME` to keep its download from the Hugging Face Hub between runs.
- Only training data is balanced, while the paper's accuracies with SMOTE are those of a balanced test set.
"""
