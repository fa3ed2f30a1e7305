"""The paper's noise-input network, with its estimators and dynamics."""
