//! Every place where the pool calls user code, times everything that such code might do there.

mod bystanders;
mod places;
mod trap;

use millpond::ErrorKind::{
    Cancelled, Discarded, Expired, Full, Overloaded, Panicked, Poisoned, ShutDown, SpawnFailed,
    Unavailable,
};

use self::trap::{Mischief, Trap};

/// For each place: how its job ends if the code there returns, and how if it panics.
macro_rules! matrix {
    ($($place:ident: $if_it_returns:expr, $if_it_panics:expr;)*) => {$(
        mod $place {
            use super::*;

            #[test]
            fn may_panic() {
                assert_eq!(Trap::spring(Mischief::Panic, places::$place), $if_it_panics);
            }

            #[test]
            fn may_call_into_the_pool() {
                assert_eq!(Trap::spring(Mischief::CallIn, places::$place), $if_it_returns);
            }

            #[test]
            fn may_shut_the_pool_down() {
                let ending = Trap::spring(Mischief::ShutDown, places::$place);
                assert!([$if_it_returns, Err(ShutDown)].contains(&ending), "{ending:?}");
            }

            #[test]
            fn may_block() {
                let ending = Trap::spring(Mischief::Block, places::$place);
                assert!([$if_it_returns, Err(ShutDown)].contains(&ending), "{ending:?}");
            }
        }
    )*};
}

matrix! {
    a_job: Ok(()), Err(Panicked);
    a_job_run_by_its_caller: Ok(()), Err(Panicked);
    before_job: Ok(()), Err(Panicked);
    after_job: Ok(()), Ok(());
    on_thread_start: Ok(()), Err(SpawnFailed);
    on_thread_stop: Ok(()), Ok(());
    on_shutdown: Ok(()), Ok(());
    on_terminated: Ok(()), Ok(());
    the_policy: Err(Discarded), Err(Discarded);
    the_destructor_of_a_replaced_policy: Ok(()), Ok(());
    the_factory: Ok(()), Err(SpawnFailed);
    the_destructor_of_a_refused_job: Err(Full), Err(Full);
    the_destructor_of_a_cancelled_job: Err(Cancelled), Err(Cancelled);
    the_destructor_of_an_evicted_job: Err(Discarded), Err(Discarded);
    the_destructor_of_an_expired_job: Err(Expired), Err(Expired);
    the_destructor_of_a_drained_job: Err(ShutDown), Err(ShutDown);
    the_destructor_of_a_waiter_at_shutdown: Err(ShutDown), Err(ShutDown);
    the_destructor_of_an_unread_result: Ok(()), Ok(());
    the_destructor_of_an_unread_payload: Ok(()), Ok(());
    the_destructor_of_a_hooks_payload: Ok(()), Ok(());
    the_destructor_of_a_propagated_value: Err(Cancelled), Err(Cancelled);
    the_waker_of_a_finished_job: Ok(()), Ok(());
    the_waker_of_a_cancelled_job: Err(Cancelled), Err(Cancelled);
    the_waker_of_a_reservation: Ok(()), Ok(());
    the_waker_of_wait_idle: Ok(()), Ok(());
    the_waker_of_await_termination: Ok(()), Ok(());
    capture: Ok(()), Err(Panicked);
    around_before_the_job: Ok(()), Err(Panicked);
    around_after_the_job: Ok(()), Ok(());
    an_interrupt: Ok(()), Ok(());
    a_repeated_interrupt: Ok(()), Ok(());
    an_interrupt_at_a_run_limit: Ok(()), Ok(());
    an_interrupt_at_a_graceful_shutdown: Ok(()), Ok(());
    the_destructor_of_an_interrupt: Ok(()), Ok(());
    the_waker_of_a_timeout: Ok(()), Ok(());
    the_waker_of_an_expired_job: Err(Expired), Err(Expired);
    the_factory_for_a_due_schedule: Ok(()), Err(SpawnFailed);
    the_destructor_of_a_schedule_at_shutdown: Err(ShutDown), Err(ShutDown);
    the_destructor_of_a_shed_job: Err(Overloaded), Err(Overloaded);
    the_destructor_of_a_job_that_expired_in_line: Err(Expired), Err(Expired);
    the_destructor_of_a_poisoned_job: Err(Poisoned), Err(Poisoned);
    the_destructor_of_a_serials_state: Ok(()), Ok(());
    a_serials_recovery: Ok(()), Err(Poisoned);
    open: Ok(()), Err(Unavailable);
    the_conversion_of_opens_error: Err(Unavailable), Err(Unavailable);
    the_destructor_of_opens_error: Ok(()), Ok(());
    the_destructor_of_open: Ok(()), Ok(());
    check: Ok(()), Ok(());
    the_destructor_of_an_unavailable_job: Err(Unavailable), Err(Unavailable);
    the_destructor_of_a_value_that_fails_its_check: Ok(()), Ok(());
    the_destructor_of_a_value_whose_job_panicked: Err(Panicked), Err(Panicked);
    the_destructor_of_an_idle_value: Ok(()), Ok(());
    the_destructor_of_a_value_whose_resources_have_gone: Ok(()), Ok(());
    the_destructor_of_a_value_at_termination: Ok(()), Ok(());
    a_keys_hash: Ok(()), Ok(());
    a_keys_eq: Ok(()), Ok(());
    a_keys_code_as_its_lane_ends: Ok(()), Ok(());
}
