/// Where a pool is in its life. States are ordered, and a pool only ever advances.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum RunState {
    /// Accepts jobs and runs them.
    Running,
    /// Refuses new jobs, and runs those that it has.
    Shutdown,
    /// Refuses new jobs, has handed back its queue, and has flagged running jobs as cancelled.
    Stop,
    /// Has no jobs or threads left, and is running its `on_terminated` hook.
    Tidying,
    /// Has finished for good.
    Terminated,
}
