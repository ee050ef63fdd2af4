//! Gives freed memory back to the system.

/// glibc keeps what a large repo map or a job has freed, which also slows each start of a child.
pub fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and may be called from any thread.
    tokio::task::spawn_blocking(|| unsafe { libc::malloc_trim(0) });
}
