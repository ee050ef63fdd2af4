//! Gives freed memory back to the system.

/// glibc keeps what a large repo map or a job has freed, which also slows each start of a child.
pub fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and may be called from any thread.
    tokio::task::spawn_blocking(|| unsafe { libc::malloc_trim(0) });
}

/// Keeps glibc from raising its own limits after a large block is freed. Each thread's heap would
/// then keep up to 64 MB at its end, where [`trim`] does not reach.
pub fn keep_small() {
    // sled allocates dozens of 512 KiB tables and never uses them. Mapped, they take no memory.
    #[cfg(target_env = "gnu")]
    for (limit, bytes) in [(libc::M_MMAP_THRESHOLD, 512 << 10), (libc::M_TRIM_THRESHOLD, 1 << 20)] {
        // SAFETY: it takes no pointer, and locks the heap itself.
        unsafe { libc::mallopt(limit, bytes) };
    }
}
