mod mpeg2;
mod tune;
