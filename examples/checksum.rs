//! Hashes every file under a folder, and prints the lines that `sha256sum` would.
//!
//! Run `cargo run --release --example checksum -- [DIR]`.
//!
//! Like `find DIR -type f`, it takes regular files only, in the order that their folders list them.
//! Links inside DIR are not followed, and pipes and devices are not opened. It exits with 1 if
//! anything could not be read, 2 for wrong arguments and 130 after Ctrl-C.

use std::error::Error;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;
use std::pin::pin;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures::StreamExt;
use indicatif::{ProgressBar, ProgressStyle};
use millpond::{Builder, ErrorKind, JobError, ThreadPool, current};
use sha2::{Digest, Sha256};
use tokio::time::timeout;
use walkdir::{DirEntry, WalkDir};

const USAGE: &str = "usage: checksum [DIR]";
/// How many files may be in hand at once. With `CHUNK`, this is what bounds memory.
const WINDOW: usize = 256;
/// The most files that are read at once.
const MAX_THREADS: usize = 64;
/// How many bytes are read between two looks for cancellation.
const CHUNK: usize = 64 * 1024;
/// After Ctrl-C, how long the files in hand get to finish, and then to notice cancellation.
const DRAIN: Duration = Duration::from_millis(500);
const GRACE: Duration = Duration::from_secs(1);

/// What a shell reports for a process that SIGINT or SIGPIPE ended.
const INTERRUPTED: u8 = 130;
const PIPE_CLOSED: u8 = 141;

/// What a walk yields.
type Found = Result<DirEntry, walkdir::Error>;

#[tokio::main]
async fn main() -> ExitCode {
    let args: Vec<_> = std::env::args_os().skip(1).collect();
    let root = match args.as_slice() {
        [] => Path::new("."),
        [flag] if flag == "-h" || flag == "--help" => {
            println!(
                "{USAGE}\nPrints the SHA-256 of every file under DIR, by default this folder."
            );
            return ExitCode::SUCCESS;
        }
        [dir] => Path::new(dir),
        _ => {
            complain(format_args!("expected one folder, but got {}\n{USAGE}", args.len()));
            return ExitCode::from(2);
        }
    };
    run(root).await.unwrap_or_else(|error| {
        complain(error);
        ExitCode::FAILURE
    })
}

async fn run(root: &Path) -> Result<ExitCode, Box<dyn Error>> {
    let checksum = Checksum::new()?;
    let mut work = pin!(checksum.hash_tree(root));
    let exit = tokio::select! {
            biased; // Listen for the signal before starting any work.
            signal = tokio::signal::ctrl_c() => {
                signal?;
                // Go on printing the files that finish while the pool drains.
                let (report, _) = tokio::join!(
                    checksum.hashers.shutdown_gracefully(DRAIN, GRACE),
                    timeout(DRAIN + GRACE, work),
                );
                // Leaving `main` would wait for a write that its reader is holding up.
    checksum.printer.shutdown_gracefully(Duration::ZERO, Duration::ZERO).await;
    for job in report.stuck {
                    checksum.report(format_args!("{}: stuck", job.name().unwrap_or("listing a folder")));
                }
                checksum.report(format_args!("interrupted {}", checksum.what_is_left()));
                ExitCode::from(INTERRUPTED)
            }
            result = &mut work => match result {
                Ok(()) if checksum.failures.load(Relaxed) == 0 => ExitCode::SUCCESS,
                Ok(()) => ExitCode::FAILURE,
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => ExitCode::from(PIPE_CLOSED),
                Err(error) => return Err(error.into()),
            },
        };
    Ok(exit)
}

struct Checksum {
    hashers: ThreadPool,
    /// Writing blocks too. With a thread of its own, a slow reader cannot hold up Ctrl-C.
    printer: ThreadPool,
    bar: ProgressBar,
    files: OnceLock<u64>,
    printed: AtomicU64,
    failures: AtomicU64,
}

impl Checksum {
    fn new() -> Result<Self, Box<dyn Error>> {
        let style = "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left";
        Ok(Self {
            // Cached files need a thread for each CPU, and a network drive many more. A disk that
            // seeks is fastest with few. The pool finds out which this is.
            hashers: Builder::adaptive(MAX_THREADS).name("hash").build()?,
            printer: Builder::fixed(1).name("print").build()?,
            bar: ProgressBar::new(0).with_style(ProgressStyle::with_template(style)?),
            files: OnceLock::new(),
            printed: AtomicU64::new(0),
            failures: AtomicU64::new(0),
        })
    }

    /// Reports a file that cannot be read and goes on. Any other error ends the run.
    async fn hash_tree(&self, root: &Path) -> io::Result<()> {
        let (walk, bar) = (regular_files(root), self.bar.clone());
        let files = self.hashers.run(move || measure(walk, &bar)).await??;
        self.files.get_or_init(|| files);

        // `run` waits for room, and `buffered` keeps up to WINDOW of them going, in order.
        let mut results = pin!(
            self.hashers
                .stream(regular_files(root), WINDOW)
                .map(|entry| async move { self.hash_entry(entry?).await })
                .buffered(WINDOW)
                .ready_chunks(WINDOW)
        );
        while let Some(ready) = results.next().await {
            let mut lines = Vec::new();
            for result in ready {
                match result {
                    Ok(Ok(line)) => lines.push(line),
                    Ok(Err(failure)) => {
                        self.failures.fetch_add(1, Relaxed);
                        self.report(failure);
                    }
                    Err(error) if error.kind() == ErrorKind::ShutDown => {} // Counted as left.
                    Err(error) => return Err(error.into()),
                }
            }
            self.print(lines).await?;
        }
        Ok(())
    }

    /// Gives the entry's line, or a message that says why it has none.
    async fn hash_entry(&self, entry: Found) -> Result<Result<Vec<u8>, String>, JobError> {
        let path = match entry {
            Ok(entry) => entry.into_path(),
            Err(error) => return Ok(Err(describe(&error))),
        };
        let bar = self.bar.clone();
        let job = self.hashers.job().name(path.display().to_string());
        job.run(move || match hash_file(&path, &bar) {
            Ok(digest) => Ok(sha256sum_line(&digest, &path)),
            Err(error) => Err(format!("{}: {error}", path.display())),
        })
        .await
    }

    async fn print(&self, lines: Vec<Vec<u8>>) -> io::Result<()> {
        let (count, bar) = (lines.len() as u64, self.bar.clone());
        let write = move || io::stdout().write_all(&lines.concat());
        let write_around_bar =
            move || if io::stdout().is_terminal() { bar.suspend(write) } else { write() };
        let written = self.printer.run(write_around_bar).await?;
        written.map_err(|error| io::Error::new(error.kind(), format!("write error: {error}")))?;
        self.printed.fetch_add(count, Relaxed);
        Ok(())
    }

    fn report(&self, message: impl Display) {
        self.bar.suspend(|| complain(message));
    }

    fn what_is_left(&self) -> String {
        let Some(files) = self.files.get() else {
            return "before any file was hashed".to_owned();
        };
        format!("with {} of {files} files left", files.saturating_sub(self.printed.load(Relaxed)))
    }
}

/// The regular files under `root`, and the errors met on the way.
fn regular_files(root: &Path) -> impl Iterator<Item = Found> + use<> {
    // A link is followed if it is the root itself, which may then turn out to be a file.
    let is_file = |entry: &DirEntry| match entry.depth() {
        0 => entry.path().is_file(),
        _ => entry.file_type().is_file(),
    };
    WalkDir::new(root).into_iter().filter(move |entry| entry.as_ref().map_or(true, is_file))
}

/// Counts the files, and sets the bar's length to their size. Errors are left for the second walk.
fn measure(walk: impl Iterator<Item = Found>, bar: &ProgressBar) -> io::Result<u64> {
    let mut files = 0;
    for entry in walk.flatten() {
        check_cancelled()?;
        bar.inc_length(entry.path().metadata().map_or(0, |metadata| metadata.len()));
        files += 1;
    }
    Ok(files)
}

fn hash_file(path: &Path, bar: &ProgressBar) -> io::Result<[u8; 32]> {
    let mut file = bar.wrap_read(File::open(path)?);
    let mut hasher = Sha256::new();
    let mut chunk = [0; CHUNK];
    loop {
        check_cancelled()?;
        match file.read(&mut chunk) {
            Ok(0) => return Ok(hasher.finalize().into()),
            Ok(read) => hasher.update(&chunk[..read]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

fn check_cancelled() -> io::Result<()> {
    if current::is_cancelled() { Err(io::Error::other("left unfinished")) } else { Ok(()) }
}

/// A name that would break the line is escaped, and the line then starts with a backslash.
fn sha256sum_line(digest: &[u8], path: &Path) -> Vec<u8> {
    let name = path.as_os_str().as_encoded_bytes();
    let mut escaped = Vec::new();
    for &byte in name {
        match byte {
            b'\\' => escaped.extend(br"\\"),
            b'\n' => escaped.extend(br"\n"),
            b'\r' => escaped.extend(br"\r"),
            _ => escaped.push(byte),
        }
    }
    let mark = if escaped == name { "" } else { r"\" };
    let hex: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    [format!("{mark}{hex}  ").as_bytes(), &escaped, b"\n"].concat()
}

fn describe(error: &walkdir::Error) -> String {
    match (error.path(), error.io_error()) {
        (Some(path), Some(cause)) => format!("{}: {cause}", path.display()),
        _ => error.to_string(),
    }
}

/// Unlike `eprintln!`, this does not panic if nobody reads standard error.
fn complain(message: impl Display) {
    let _ = writeln!(io::stderr(), "checksum: {message}");
}
