//! The files and the control socket that fairmac's programs share.
