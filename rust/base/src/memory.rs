//! The memory budget. Overcommit lets an oversize allocation succeed and then kills the process,
//! so every large table is booked here first.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::{Error, Result};

/// Requests below this skip the questions to the system, which cost more than a small solve.
const SMALL: f64 = 8e6;
/// The share of the free memory that tables may take.
const SHARE: f64 = 0.9;
/// The address space of a thread's stack and allocator arena.
const THREAD_BYTES: f64 = 7e7;
/// A call always has room for this many threads, and for the one that hands out their work.
const FEW_THREADS: usize = 2;
const THREAD_ROOM: f64 = 3e8;

/// What all calls of this process have booked, so that threads do not spend the same memory.
static BOOKED: AtomicU64 = AtomicU64::new(0);

#[derive(Debug)]
#[must_use = "the booking ends when this is dropped"]
pub struct Reservation {
    booked: u64,
    /// A call's own count of its bookings, and this one's part in it.
    counted: Option<(Arc<AtomicU64>, u64)>,
}

impl Reservation {
    pub(crate) fn counted_in(mut self, held: &Arc<AtomicU64>, bytes: u64) -> Self {
        held.fetch_add(bytes, SeqCst);
        self.counted = Some((held.clone(), bytes));
        self
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        BOOKED.fetch_sub(self.booked, SeqCst);
        if let Some((held, bytes)) = &self.counted {
            held.fetch_sub(*bytes, SeqCst);
        }
    }
}

pub(crate) fn budget(limit: Option<u64>) -> f64 {
    budget_beside(BOOKED.load(SeqCst), limit)
}

fn budget_beside(booked: u64, limit: Option<u64>) -> f64 {
    let free = (SHARE * free_bytes() - booked as f64).max(0.0);
    limit.map_or(free, |limit| free.min(limit as f64))
}

pub(crate) fn reserve(bytes: f64, limit: Option<u64>, purpose: &str) -> Result<Reservation> {
    if bytes < SMALL && limit.is_none_or(|limit| bytes <= limit as f64) {
        return Ok(Reservation { booked: 0, counted: None });
    }
    loop {
        let booked = BOOKED.load(SeqCst);
        let budget = budget_beside(booked, limit);
        if bytes > budget {
            return Err(Error::OverMemoryLimit {
                purpose: purpose.into(),
                needed: bytes,
                limit: budget,
            });
        }
        if BOOKED.compare_exchange(booked, booked + bytes as u64, SeqCst, SeqCst).is_ok() {
            return Ok(Reservation { booked: bytes as u64, counted: None });
        }
    }
}

#[cfg(target_os = "linux")]
fn available() -> f64 {
    number_after(Path::new("/proc/meminfo"), "MemAvailable:")
        .map_or(f64::INFINITY, |kib| 1024.0 * kib)
}

#[cfg(not(target_os = "linux"))]
fn available() -> f64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    system.available_memory() as f64
}

fn free_bytes() -> f64 {
    let membership = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let cgroup = cgroup_room(&membership, Path::new("/sys/fs/cgroup"));
    cgroup.min(available()).min(process_room())
}

/// The room under the process's own limits, which count memory that is mapped but never touched.
fn process_room() -> f64 {
    let limits = [("Max address space", "VmSize:"), ("Max data size", "VmData:")];
    let rooms = limits.into_iter().filter_map(|(limit, used)| {
        let limit = number_after(Path::new("/proc/self/limits"), limit)?;
        Some(limit - 1024.0 * number_after(Path::new("/proc/self/status"), used)? - THREAD_ROOM)
    });
    rooms.fold(f64::INFINITY, f64::min)
}

/// How many of the `wanted` threads can start, and leave room for the tables that are booked.
pub(crate) fn affordable_threads(wanted: usize) -> usize {
    if wanted <= FEW_THREADS {
        return wanted;
    }
    let spare = (SHARE * process_room() - BOOKED.load(SeqCst) as f64).max(0.0);
    // The allocator never gives an arena back, so they get only a quarter.
    wanted.min(FEW_THREADS.saturating_add((spare / 4.0 / THREAD_BYTES) as usize))
}

/// The least room in the process's control groups and their ancestors, in either version.
fn cgroup_room(membership: &str, mount: &Path) -> f64 {
    let mut room = f64::INFINITY;
    for line in membership.lines() {
        let (root, group, [limit, used, cache]) = match line.splitn(3, ':').collect::<Vec<_>>()[..]
        {
            [_, "", group] => {
                (mount.to_owned(), group, ["memory.max", "memory.current", "inactive_file"])
            }
            [_, controllers, group] if controllers.split(',').any(|name| name == "memory") => {
                let names =
                    ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"];
                (mount.join("memory"), group, names)
            }
            _ => continue,
        };
        for ancestor in Path::new(group.trim_start_matches('/')).ancestors() {
            let read = |file, key| number_after(&root.join(ancestor).join(file), key);
            if let Some(limit) = read(limit, "") {
                let reclaimable = read("memory.stat", cache).unwrap_or(0.0);
                room = room.min(limit - read(used, "").unwrap_or(0.0) + reclaimable);
            }
        }
    }
    room
}

/// The number that follows `key` at the start of a line; none for "max" or "unlimited".
fn number_after(file: &Path, key: &str) -> Option<f64> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_control_group_counts() {
        let mount = std::env::temp_dir().join(format!("tokenpf-cgroup-{}", std::process::id()));
        for (file, text) in [
            ("outer/memory.max", "1000"),
            ("outer/memory.current", "400"),
            ("outer/memory.stat", "anon 300\ninactive_file 50"),
            ("outer/inner/memory.max", "max"),
            ("memory/old/memory.limit_in_bytes", "900"),
            ("memory/old/memory.usage_in_bytes", "600"),
        ] {
            std::fs::create_dir_all(mount.join(file).parent().unwrap()).unwrap();
            std::fs::write(mount.join(file), text).unwrap();
        }
        assert_eq!(cgroup_room("0::/outer/inner", &mount), 650.0);
        assert_eq!(cgroup_room("3:cpu:/outer\n4:memory:/old", &mount), 300.0);
        assert_eq!(cgroup_room("0::/", &mount), f64::INFINITY);
        std::fs::remove_dir_all(mount).unwrap();
    }

    #[test]
    fn a_refusal_names_the_need_and_the_limit() {
        let refusal = reserve(3.0 * 1024.0 * 1024.0, Some(2048), "the table").unwrap_err();
        let expected = "the table would take 3.0 MiB of memory, and the limit is 2.0 KiB";
        assert_eq!(refusal.to_string(), expected);
    }
}
