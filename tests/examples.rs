//! Runs the examples as their users do: real binaries, real files and real signals.
//!
//! `cargo test` builds them first. `cargo test --test examples` does not, and uses the last build.

#![cfg(unix)]

mod support;

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::{env, thread};

use support::wait_until;
use tempfile::{TempDir, tempdir};

const SHA256_OF_ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

fn example(name: &str) -> Command {
    let test_binary = env::current_exe().unwrap();
    let path = test_binary.ancestors().nth(2).unwrap().join("examples").join(name);
    if !path.exists() {
        let profile = if cfg!(debug_assertions) { "dev" } else { "release" };
        let build = ["build", "--quiet", "--examples", "--profile", profile];
        assert!(Command::new(env!("CARGO")).args(build).status().unwrap().success());
    }
    let mut command = Command::new(path);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// A child process that does not outlive a failing test.
struct Process(Child);

#[derive(Debug, PartialEq)]
struct Ended {
    code: Option<i32>,
    stdout: Vec<u8>,
    stderr: String,
}

impl Process {
    fn start(command: &mut Command) -> Self {
        Self(command.spawn().unwrap())
    }

    fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.0.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    fn finish(mut self) -> Ended {
        let (stdout, stderr) = (self.0.stdout.take(), self.0.stderr.take());
        let stdout = thread::spawn(|| read_all(stdout));
        let stderr = thread::spawn(|| read_all(stderr));
        wait_until("the process exits", || self.0.try_wait().unwrap().is_some());
        Ended {
            code: self.0.wait().unwrap().code(),
            stdout: stdout.join().unwrap(),
            stderr: String::from_utf8(stderr.join().unwrap()).unwrap(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn read_all(pipe: Option<impl Read>) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Some(mut pipe) = pipe {
        pipe.read_to_end(&mut bytes).unwrap();
    }
    bytes
}

fn run(command: &mut Command) -> Ended {
    Process::start(command).finish()
}

fn ended(code: i32, stdout: &str, stderr: &str) -> Ended {
    Ended { code: Some(code), stdout: stdout.into(), stderr: stderr.into() }
}

#[test]
fn quickstart_prints_both_squares_though_it_awaits_one() {
    assert_eq!(run(&mut example("quickstart")), ended(0, "12² = 144\n5² = 25\n", ""));
}

mod graceful_shutdown {
    use super::*;

    fn stops_and_reports_on(signal: &str) {
        let mut process = Process::start(&mut example("graceful_shutdown"));
        let mut stdout = BufReader::new(process.0.stdout.take().unwrap());
        let mut output = String::new();
        while !output.contains("sent invoice-1\n") {
            assert_ne!(stdout.read_line(&mut output).unwrap(), 0, "it ended early:\n{output}");
        }
        process.signal(signal);
        assert_eq!(process.finish(), ended(0, "", ""));
        stdout.read_to_string(&mut output).unwrap();

        let after = |prefix| -> Vec<_> {
            output.lines().filter_map(|line| line.strip_prefix(prefix)?.split(',').next()).collect()
        };
        assert_eq!(after("terminated: "), ["false"]);
        assert_eq!(after("reindex was cancelled").len(), 1);
        assert_eq!(after("queued "), [after("sent "), after("never started: ")].concat());
        assert_eq!(after("stuck: "), ["legacy-call"]);

        let source = include_str!("../examples/graceful_shutdown.rs");
        let line = 1 + source.lines().position(|line| line.contains("\"legacy-call\"")).unwrap();
        let site = format!("legacy-call, submitted at examples/graceful_shutdown.rs:{line}:");
        assert!(output.contains(&site), "{output}");
    }

    #[test]
    fn stops_and_reports_on_sigterm() {
        stops_and_reports_on("TERM");
    }

    #[test]
    fn stops_and_reports_on_ctrl_c() {
        stops_and_reports_on("INT");
    }
}

mod checksum {
    use super::*;

    fn checksum_in(dir: &TempDir) -> Command {
        let mut command = example("checksum");
        command.current_dir(dir);
        command
    }

    /// A folder of files that each hold `abc`.
    fn folder_with(names: impl IntoIterator<Item = impl AsRef<Path>>) -> TempDir {
        let dir = tempdir().unwrap();
        for name in names {
            let path = dir.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "abc").unwrap();
        }
        dir
    }

    /// Its lines fill a pipe several times over.
    fn large_folder() -> TempDir {
        folder_with((0..1000).map(|n| format!("{}/{n:0200}", n % 7)))
    }

    fn line(name: &str) -> String {
        format!("{SHA256_OF_ABC}  {name}\n")
    }

    fn line_set(output: &[u8]) -> BTreeSet<&OsStr> {
        output.split_inclusive(|&byte| byte == b'\n').map(OsStr::from_bytes).collect()
    }

    #[test]
    fn hashes_the_current_folder_by_default() {
        let dir = folder_with(["a/b/.hidden"]);
        assert_eq!(run(&mut checksum_in(&dir)), ended(0, &line("./a/b/.hidden"), ""));
    }

    #[test]
    fn names_files_by_way_of_the_argument() {
        let dir = folder_with(["a/file"]);
        symlink("a", dir.path().join("to-folder")).unwrap();
        symlink("a/file", dir.path().join("to-file")).unwrap();
        for (argument, name) in [
            ("a", "a/file"),
            ("a/", "a/file"),
            ("a/file", "a/file"),
            ("to-folder", "to-folder/file"),
            ("to-file", "to-file"),
        ] {
            assert_eq!(run(checksum_in(&dir).arg(argument)), ended(0, &line(name), ""));
        }
    }

    #[test]
    fn an_empty_folder_gives_no_lines() {
        assert_eq!(run(&mut checksum_in(&tempdir().unwrap())), ended(0, "", ""));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn prints_the_same_bytes_as_sha256sum() {
        let dir = large_folder();
        let odd: [&[u8]; 8] = [
            b" a b ",
            b"back\\slash",
            b"new\nline",
            b"tab\t",
            b"-",
            b"*",
            b"\xff\xfe",
            b"\xc3\xa9",
        ];
        for name in odd {
            fs::write(dir.path().join(OsStr::from_bytes(name)), name).unwrap();
        }
        for size in [0, 65_535, 65_536, 65_537, 300_000] {
            let bytes: Vec<_> = (0..size).map(|n| (n % 251) as u8).collect();
            fs::write(dir.path().join(format!("size-{size}")), bytes).unwrap();
        }

        let ours = run(&mut checksum_in(&dir));
        let find = [".", "-type", "f", "-exec", "sha256sum", "{}", "+"];
        let theirs = Command::new("find").args(find).current_dir(&dir).output().unwrap();
        assert_eq!((ours.code, ours.stderr.as_str()), (Some(0), ""));
        assert_eq!(line_set(&ours.stdout), line_set(&theirs.stdout));
        assert_eq!(ours.stdout.len(), theirs.stdout.len(), "a line is repeated");
    }

    /// Apart from the test above, since `sha256sum` has done so only from coreutils 9.
    #[test]
    fn escapes_a_carriage_return() {
        let expected = format!("\\{}", line(r"./a\rb"));
        assert_eq!(run(&mut checksum_in(&folder_with(["a\rb"]))), ended(0, &expected, ""));
    }

    #[test]
    fn passes_over_links_and_pipes() {
        let dir = folder_with(["file"]);
        for (target, link) in [("file", "link"), (".", "loop"), ("nowhere", "broken")] {
            symlink(target, dir.path().join(link)).unwrap();
        }
        assert!(Command::new("mkfifo").arg(dir.path().join("pipe")).status().unwrap().success());
        assert_eq!(run(&mut checksum_in(&dir)), ended(0, &line("./file"), ""));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn reports_an_unreadable_file_and_hashes_the_rest() {
        // Permissions do not stop root, but a path longer than PATH_MAX stops everyone.
        let (folder, file) = ("d".repeat(199), "f".repeat(255));
        let dir = folder_with(["good", &format!("short/{file}")]);
        let deep = [folder.as_str(); 20].join("/");
        let shell = format!("mkdir -p {deep} && mv short {deep}");
        assert!(run(Command::new("sh").args(["-c", &shell]).current_dir(&dir)).code == Some(0));

        let complaint =
            format!("checksum: ./{deep}/short/{file}: File name too long (os error 36)\n");
        assert_eq!(run(&mut checksum_in(&dir)), ended(1, &line("./good"), &complaint));
    }

    #[test]
    fn names_a_missing_folder() {
        let complaint = "checksum: absent: No such file or directory (os error 2)\n";
        assert_eq!(run(checksum_in(&tempdir().unwrap()).arg("absent")), ended(1, "", complaint));
    }

    #[test]
    fn refuses_a_second_folder() {
        let complaint = "checksum: expected one folder, but got 2\nusage: checksum [DIR]\n";
        assert_eq!(run(example("checksum").args(["a", "b"])), ended(2, "", complaint));
    }

    #[test]
    fn stops_quietly_when_its_reader_goes_away() {
        let dir = large_folder();
        let mut process = Process::start(&mut checksum_in(&dir));
        drop(process.0.stdout.take());
        assert_eq!(process.finish(), ended(141, "", ""));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn reports_a_full_disk() {
        let (dir, full) = (folder_with(["file"]), File::create("/dev/full").unwrap());
        let complaint = "checksum: write error: No space left on device (os error 28)\n";
        assert_eq!(run(checksum_in(&dir).stdout(full)), ended(1, "", complaint));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn ctrl_c_inside_a_huge_file_says_what_was_left() {
        let dir = tempdir().unwrap();
        // It is all one hole, so it takes no space.
        File::create(dir.path().join("huge")).unwrap().set_len(1 << 40).unwrap();
        let process = Process::start(&mut checksum_in(&dir));
        wait_until("the file is open", || {
            let open = fs::read_dir(format!("/proc/{}/fd", process.0.id())).unwrap().flatten();
            open.flat_map(|fd| fs::read_link(fd.path())).any(|path| path.ends_with("huge"))
        });
        process.signal("INT");

        let left =
            "checksum: ./huge: left unfinished\nchecksum: interrupted with 1 of 1 files left\n";
        assert_eq!(process.finish(), ended(130, "", left));
    }

    #[test]
    fn ctrl_c_works_while_nobody_reads_the_output() {
        let dir = large_folder();
        let mut process = Process::start(&mut checksum_in(&dir));
        let mut stalled = process.0.stdout.take().unwrap();
        stalled.read_exact(&mut [0]).unwrap();
        process.signal("INT");

        let ended = process.finish();
        assert_eq!(ended.code, Some(130));
        assert!(ended.stderr.ends_with(" of 1000 files left\n"), "{}", ended.stderr);
    }
}

#[test]
fn the_readme_shows_the_quickstart_as_it_is() {
    let quickstart = include_str!("../examples/quickstart.rs");
    assert!(include_str!("../README.md").contains(&format!("```rust\n{quickstart}```")));
    assert!(quickstart.lines().count() <= 30);
}
