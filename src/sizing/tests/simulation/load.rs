//! What a simulated pool runs, and where.

/// One kind of job, with its callers and a server that all replicas share. Times are in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    /// Callers in each replica. Each awaits one job at a time, with a random pause of this mean.
    pub(crate) callers: usize,
    pub(crate) pause: f64,
    /// Besides, a job comes at this interval whether or not others have ended.
    pub(crate) every: Option<f64>,
    /// A job first waits until so many are waiting, then computes, and then calls the server.
    pub(crate) barrier: usize,
    pub(crate) compute: f64,
    pub(crate) call: f64,
    pub(crate) server: Server,
    /// If set, this share of jobs only computes, and the rest only call.
    pub(crate) hits: Option<f64>,
    /// Times are log-normal with this sigma, and keep their mean.
    pub(crate) tail: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Server {
    #[default]
    Boundless,
    /// Serves so many calls at once, in order.
    Queues(usize),
    /// With more calls than this, each takes longer by the square of the excess.
    Collapses(usize),
    /// Refuses further calls in a millisecond. Those jobs report overload.
    Refuses(usize),
    /// Every call takes its time and then fails, and its job reports overload.
    TimesOut,
    /// Answers nothing until the load changes.
    Down,
}

impl Work {
    pub(crate) fn calls(millis: f64, server: Server) -> Self {
        Self { callers: 200, call: millis / 1e3, server, ..Self::default() }
    }

    pub(crate) fn sleeps(millis: f64) -> Self {
        Self::calls(millis, Server::Boundless)
    }

    pub(crate) fn computes(millis: f64) -> Self {
        Self { callers: 200, compute: millis / 1e3, ..Self::default() }
    }

    pub(crate) fn by(self, callers: usize) -> Self {
        Self { callers, ..self }
    }

    pub(crate) fn every(self, millis: f64) -> Self {
        Self { callers: 0, every: Some(millis / 1e3), ..self }
    }

    pub(crate) fn with_tail(self, tail: f64) -> Self {
        Self { tail, ..self }
    }
}

/// A replica's machine and settings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Host {
    /// The CPUs that the pool counts, and those that it really gets.
    pub(crate) cores: usize,
    pub(crate) cpus: f64,
    /// Whether the OS tells of waits for a core.
    pub(crate) is_linux: bool,
    /// What the system's clock reads, given the true time.
    pub(crate) clock: fn(f64) -> f64,
    /// Is added to that, as a random share of it in either direction.
    pub(crate) skew: f64,
    /// Its calls take so many times as long as they otherwise would.
    pub(crate) slowness: f64,
    /// If set, the pool has this size and no controller.
    pub(crate) fixed: Option<usize>,
}

impl Host {
    pub(crate) const fn with_cores(cores: usize) -> Self {
        let cpus = cores as f64;
        Self {
            cores,
            cpus,
            is_linux: true,
            clock: |now| now,
            skew: 0.0,
            slowness: 1.0,
            fixed: None,
        }
    }

    pub(crate) fn fixed(self, size: usize) -> Self {
        Self { fixed: Some(size), ..self }
    }
}
