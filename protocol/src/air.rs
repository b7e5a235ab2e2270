//! Between radiotap headers and the protocol's own terms.
