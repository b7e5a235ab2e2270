//! The files and the control socket that fairmac's programs share.

pub mod capture;
pub mod config;
pub mod control;
pub mod exit;
pub mod file;
pub mod host;
pub mod key;
pub mod metrics;
pub mod sys;
pub mod text;
pub mod yaml;
