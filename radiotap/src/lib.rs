//! Parses and builds radiotap and 802.11 headers without allocating.
