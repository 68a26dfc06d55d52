//! What a pause does to the congestion window.
//!
//! Linux validates its window in two ways: it grows only a window that was used, and it shrinks one after a pause.
//! Its third rule, the decay of an unused window, needs a whole RTO without an ACK, and so is covered by the second.

use super::law::Window;
use crate::units::Time;

/// The share of the old window that slow start may regain (RFC 2861, section 3.2).
const REMEMBERED_SHARE: f64 = 0.75;

/// RFC 5681, section 4.1: after more than an RTO, a sender starts again from no more than its initial window.
pub(super) fn restart_at_once(window: &mut Window, idle: Time, timeout: Time, initial_size: f64) {
    if idle > timeout {
        window.size = window.size.min(initial_size);
    }
}

/// RFC 2861 as in Linux's `tcp_cwnd_restart`: the window halves for each RTO of the pause, down to the initial one.
pub(super) fn restart_by_halves(window: &mut Window, idle: Time, timeout: Time, initial_size: f64) {
    if idle <= timeout {
        return;
    }
    window.threshold = window.threshold.max((REMEMBERED_SHARE * window.size).floor());
    let least = window.size.min(initial_size);
    let halvings = (idle / timeout).ceil() - 1.0;
    window.size = (window.size / libm::exp2(halvings)).floor().max(least);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(idle_ms: i64) -> (f64, f64) {
        let mut window = Window { size: 100.0, threshold: 40.0 };
        restart_by_halves(&mut window, Time::from_millis(idle_ms), Time::from_millis(250), 10.0);
        (window.size, window.threshold)
    }

    #[test]
    fn the_window_halves_for_each_timeout_of_a_pause_and_the_threshold_remembers_three_quarters() {
        assert_eq!([250, 251, 600, 5000].map(after), [(100.0, 40.0), (50.0, 75.0), (25.0, 75.0), (10.0, 75.0)]);
    }
}
