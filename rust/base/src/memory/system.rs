//! What the operating system says about memory, in bytes.

use std::fs::read_to_string;
use std::path::Path;

/// The data of this process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    pub mapped: f64,
    pub touched: f64,
    pub untouched: f64,
}

impl Footprint {
    pub fn new(mapped: f64, touched: f64) -> Self {
        Self { mapped, touched, untouched: mapped - touched }
    }
}

/// Where the system does not tell, the process never seems to grow, and bookings count in full.
#[cfg(target_os = "linux")]
pub fn footprint() -> Footprint {
    let status = text("/proc/self/status");
    let bytes = |key| 1024.0 * number_after(&status, key).unwrap_or(0.0);
    Footprint::new(bytes("VmData:"), bytes("RssAnon:"))
}

#[cfg(not(target_os = "linux"))]
pub fn footprint() -> Footprint {
    memory_stats::memory_stats().map_or_else(Footprint::default, |process| {
        Footprint::new(process.virtual_mem as f64, process.physical_mem as f64)
    })
}

/// The memory that the process can touch before it is killed or has to swap.
#[cfg(target_os = "linux")]
pub fn free_memory() -> f64 {
    let kib = number_after(&text("/proc/meminfo"), "MemAvailable:").unwrap_or(f64::INFINITY);
    (1024.0 * kib).min(cgroup_room(&text("/proc/self/cgroup"), Path::new("/sys/fs/cgroup")))
}

#[cfg(not(target_os = "linux"))]
pub fn free_memory() -> f64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    // On macOS `available_memory` includes the pages that programs are using. What is used there
    // is the programs' own, the wired and the compressed memory, each once, and no file cache.
    system.total_memory().saturating_sub(system.used_memory()) as f64
}

/// The room under the process's own limits, which count memory that is mapped but never touched.
pub fn free_address_space() -> f64 {
    let limits = text("/proc/self/limits");
    let keys = [("Max address space", "VmSize:"), ("Max data size", "VmData:")];
    let rooms = keys.into_iter().filter_map(|(limit, used)| {
        let limit = number_after(&limits, limit)?;
        Some(limit - 1024.0 * number_after(&text("/proc/self/status"), used)?)
    });
    rooms.fold(f64::INFINITY, f64::min)
}

/// The least room in the process's control groups and their ancestors, in either version.
#[cfg(target_os = "linux")]
fn cgroup_room(membership: &str, mount: &Path) -> f64 {
    // The files of the limit and the use, and the caches that the kernel gives up before it kills.
    const VERSION_1: (&str, &str, &[&str]) = (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        &["total_active_file ", "total_inactive_file "],
    );
    const VERSION_2: (&str, &str, &[&str]) =
        ("memory.max", "memory.current", &["active_file ", "inactive_file ", "slab_reclaimable "]);

    let mut room = f64::INFINITY;
    for line in membership.lines() {
        let (root, group, (limit, used, caches)) = match line.splitn(3, ':').collect::<Vec<_>>()[..]
        {
            [_, "", group] => (mount.to_owned(), group, VERSION_2),
            [_, controllers, group] if controllers.split(',').any(|name| name == "memory") => {
                (mount.join("memory"), group, VERSION_1)
            }
            _ => continue,
        };
        for ancestor in Path::new(group.trim_start_matches('/')).ancestors() {
            let read = |file| text(root.join(ancestor).join(file));
            if let Some(limit) = number_after(&read(limit), "") {
                let used = number_after(&read(used), "").unwrap_or(0.0);
                let statistics = read("memory.stat");
                let cached = caches.iter().filter_map(|key| number_after(&statistics, key));
                room = room.min(limit - (used - cached.sum::<f64>()).max(0.0));
            }
        }
    }
    room
}

/// Empty if there is no such file.
fn text(file: impl AsRef<Path>) -> String {
    read_to_string(file).unwrap_or_default()
}

/// The number that follows `key` at the start of a line; none for "max" or "unlimited".
fn number_after(text: &str, key: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_control_group_counts_and_its_caches_are_free() {
        let mount = std::env::temp_dir().join(format!("tokenpf-cgroup-{}", std::process::id()));
        for (file, text) in [
            ("outer/memory.max", "1000"),
            ("outer/memory.current", "900"),
            // Shared memory is part of `file`, but cannot be given up.
            (
                "outer/memory.stat",
                "file 650\nshmem 100\ninactive_file 50\nactive_file 500\nslab_reclaimable 7",
            ),
            ("outer/inner/memory.max", "max"),
            ("memory/old/memory.limit_in_bytes", "900"),
            ("memory/old/memory.usage_in_bytes", "600"),
            (
                "memory/old/memory.stat",
                "active_file 1\ntotal_inactive_file 20\ntotal_active_file 400",
            ),
        ] {
            std::fs::create_dir_all(mount.join(file).parent().unwrap()).unwrap();
            std::fs::write(mount.join(file), text).unwrap();
        }
        assert_eq!(cgroup_room("0::/outer/inner", &mount), 657.0);
        assert_eq!(cgroup_room("3:cpu:/outer\n4:memory:/old", &mount), 720.0);
        assert_eq!(cgroup_room("0::/", &mount), f64::INFINITY);
        std::fs::remove_dir_all(mount).unwrap();
    }
}
