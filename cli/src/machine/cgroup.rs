//! The memory that Linux's control groups leave this process.

use std::fs;
use std::path::{Path, PathBuf};

/// Where one version of cgroups keeps its figures.
struct Version {
    limit_file: &'static str,
    /// The rows of memory.stat that count memory which cannot be reclaimed. The group's total usage
    /// is no good here, because it includes the page cache.
    held: [&'static str; 2],
}

const V1: Version =
    Version { limit_file: "memory.limit_in_bytes", held: ["total_rss", "total_shmem"] };
const V2: Version = Version { limit_file: "memory.max", held: ["anon", "shmem"] };

/// The least free memory in our group and those above it, or `None` if no limit is found. Slurm,
/// systemd and Kubernetes set theirs on a parent.
pub fn available_memory() -> Option<u64> {
    let read = |path| Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned());
    least_room(&read("/proc/self/cgroup")?, &read("/proc/self/mountinfo")?)
}

fn least_room(groups: &str, mounts: &str) -> Option<u64> {
    let room_under = |mount| {
        let (version, top, own) = locate(groups, mount)?;
        let levels = own.ancestors().map(|level| top.join(level));
        levels.filter_map(|folder| version.room_in(&folder)).min()
    };
    mounts.lines().filter_map(room_under).min()
}

/// If a line of mountinfo is a memory controller's: its version, its mount point, and the path of
/// our group below that.
fn locate(groups: &str, mount: &str) -> Option<(Version, PathBuf, PathBuf)> {
    let has_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let (place, kind) = mount.split_once(" - ")?;
    let (version, is_ours): (_, fn(&str) -> bool) = match kind.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => (V2, str::is_empty),
        ["cgroup", _, options] if has_memory(options) => (V1, has_memory),
        _ => return None,
    };
    let group = groups.lines().find_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        is_ours(controllers).then_some(Path::new(group))
    })?;
    let mut paths = place.split(' ').skip(3).map(unescape);
    let (root, top) = (paths.next()?, paths.next()?);
    // A container may be shown the host's name for its group, with that group alone mounted.
    Some((version, top, group.strip_prefix(root).unwrap_or(Path::new("")).into()))
}

fn unescape(path: &str) -> PathBuf {
    let escapes = [(r"\040", " "), (r"\011", "\t"), (r"\012", "\n"), (r"\134", r"\")];
    escapes.iter().fold(path.to_owned(), |path, (code, text)| path.replace(code, text)).into()
}

impl Version {
    fn room_in(&self, folder: &Path) -> Option<u64> {
        let read = |name| fs::read_to_string(folder.join(name)).unwrap_or_default();
        let statistics = read("memory.stat");
        let row = |name: &str| {
            let mut rows = statistics.lines().filter_map(|line| line.split_once(' '));
            rows.find(|row| row.0 == name)?.1.parse::<u64>().ok()
        };
        // Version 1 also tells of limits on groups that a container cannot see.
        let limits = [read(self.limit_file).trim().parse().ok(), row("hierarchical_memory_limit")];
        let limit = limits.into_iter().flatten().min()?;
        Some(self.held.into_iter().filter_map(row).fold(limit, u64::saturating_sub))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The room in a made-up tree of `files`, whose group `root` is mounted as `kind`.
    fn room(groups: &str, root: &str, kind: &str, files: &[(&str, &str)]) -> Option<u64> {
        let top = tempfile::TempDir::with_prefix("a b").unwrap();
        for (name, text) in files {
            let path = top.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let top = top.path().display().to_string().replace(' ', r"\040");
        let mounts =
            format!("1 0 8:1 / / rw - ext4 sda rw\n2 1 0:9 {root} {top} rw shared:4 - {kind}\n");
        least_room(groups, &mounts)
    }

    #[test]
    fn the_tightest_group_counts_with_what_its_other_members_hold() {
        let files = [
            ("job/memory.max", "1000\n"),
            ("job/memory.stat", "anon 600\nfile 350\nshmem 100\nanon_thp 7\n"),
            ("job/step/memory.max", "500\n"),
            ("job/step/task/memory.max", "max\n"),
            ("other/memory.max", "1\n"),
        ];
        let room = |groups| room(groups, "/", "cgroup2 cgroup2 rw", &files);
        assert_eq!(room("0::/job/step/task\n"), Some(300));
        assert_eq!(room("0::/free\n"), None);
    }

    #[test]
    fn version_1_is_found_in_a_container() {
        let groups = "5:cpu:/elsewhere\n4:memory:/pod\\x2d1/box\n0::/\n";
        let room = |files| room(groups, r"/pod\134x2d1", "cgroup cgroup rw,memory", files);
        let own = [("box/memory.limit_in_bytes", "900\n"), ("box/memory.stat", "total_rss 50\n")];
        assert_eq!(room(&own), Some(850));
        let unseen_parent = [own[0], ("memory.stat", "hierarchical_memory_limit 700\n")];
        assert_eq!(room(&unseen_parent), Some(700));
    }
}
