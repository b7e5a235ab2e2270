//! Configs, keys and other text files that people write.

pub mod config;
pub mod file;
pub mod key;
pub mod text;
pub mod yaml;
