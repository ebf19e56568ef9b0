//! The system calls that no crate of ours wraps.
#![allow(unsafe_code)]

use nix::libc;
use socket2::SockAddr;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};

fn checked(result: libc::c_int) -> io::Result<()> {
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Fills the start of `buffer` with `struct tcp_info`, which grows from kernel to kernel, and returns that part.
pub fn tcp_info<'a>(socket: &impl AsFd, buffer: &'a mut [u8; 256]) -> io::Result<&'a [u8]> {
    let socket = socket.as_fd().as_raw_fd();
    let mut length = buffer.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes, and the buffer has as many.
    checked(unsafe {
        libc::getsockopt(socket, libc::IPPROTO_TCP, libc::TCP_INFO, buffer.as_mut_ptr().cast(), &mut length)
    })?;
    Ok(&buffer[..buffer.len().min(length as usize)])
}

/// Joins a multicast group of either family, from one sender or from any (RFC 3678, 5.1). Interface 0 goes by the routes.
pub fn join_group(socket: &impl AsFd, interface: u32, group: IpAddr, sender: Option<IpAddr>) -> io::Result<()> {
    /// `struct group_source_req`, which begins with `struct group_req`.
    #[repr(C)]
    struct Request {
        interface: u32,
        group: socket2::SockAddrStorage,
        source: socket2::SockAddrStorage,
    }
    let storage = |ip| SockAddr::from(SocketAddr::new(ip, 0)).as_storage();
    let request = Request { interface, group: storage(group), source: storage(sender.unwrap_or(group)) };
    let level = if group.is_ipv4() { libc::IPPROTO_IP } else { libc::IPPROTO_IPV6 };
    let option = if sender.is_some() { libc::MCAST_JOIN_SOURCE_GROUP } else { libc::MCAST_JOIN_GROUP };
    let socket = socket.as_fd().as_raw_fd();
    let length = size_of::<Request>() as libc::socklen_t;
    // SAFETY: the kernel reads at most `length` bytes, and the request has as many.
    checked(unsafe { libc::setsockopt(socket, level, option, std::ptr::from_ref(&request).cast(), length) })
}

/// Has the kernel send no more than so many bytes a second.
pub fn limit_pace(socket: &impl AsFd, bytes_per_second: u32) -> io::Result<()> {
    let socket = socket.as_fd().as_raw_fd();
    let value = std::ptr::from_ref(&bytes_per_second).cast();
    let length = size_of::<u32>() as libc::socklen_t;
    // SAFETY: the kernel reads at most `length` bytes, and the value has as many.
    checked(unsafe { libc::setsockopt(socket, libc::SOL_SOCKET, libc::SO_MAX_PACING_RATE, value, length) })
}

/// Makes the calling thread give way to the process's others when the CPU is short.
pub fn lower_thread_priority() {
    // SAFETY: the call takes no pointer. On Linux it acts on one thread.
    unsafe { libc::nice(10) };
}

/// The CPU time that the calling thread has had, which does not grow while it waits for a core.
pub fn thread_seconds() -> f64 {
    let time = nix::time::clock_gettime(nix::time::ClockId::CLOCK_THREAD_CPUTIME_ID);
    time.map_or(0.0, |time| std::time::Duration::from(time).as_secs_f64())
}

/// glibc keeps freed memory apart for each thread, by default up to 64 MB at the end of each heap. A daemon would so grow to
/// the sum of its threads' peaks. The sizes here still let the buffers of an HD picture be used again with no page faults.
pub fn limit_free_memory() {
    // SAFETY: the calls take no pointer.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 8 << 20);
    }
}

/// Gives the system back the freed memory amid the allocator's heaps.
pub fn release_free_memory() {
    // SAFETY: the call takes no pointer, and touches no memory that is in use.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}
