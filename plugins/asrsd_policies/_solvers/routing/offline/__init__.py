"""The paper's own problem, for `asrsd plan route`: like stores, one input and one output."""
