"""Speed and memory, each beside a peer that is measured in the same run. Run it on an idle machine."""
