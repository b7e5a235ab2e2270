//! What is known of Wi-Fi drivers from their source and from bug reports.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reputation {
    Good(&'static str),
    Limited(&'static str),
}

/// `driver` is the name that sysfs gives.
pub fn reputation(driver: &str) -> Reputation {
    use Reputation::{Good, Limited};
    let is = |prefixes: &[&str]| prefixes.iter().any(|prefix| driver.starts_with(prefix));
    match driver {
        "ath9k" | "rt2800usb" | "mt76x2u" | "mt76x0u" => {
            Good("obeys the rate and passes damaged frames")
        }
        "mac80211_hwsim" => Good("a virtual radio"),
        "rtl88xxau_wfb" | "rtl88x2eu" => Good("obeys the rate, but passes no damaged frames"),
        "ath9k_htc" => Limited("sends everything at 1 Mbit/s; keep `max_frame` at 1500"),
        "iwlwifi" => Limited("injection is fragile, and obeys the rate only from about Linux 6.5"),
        "brcmfmac" => Limited("cannot inject, except at legacy rates with nexmon's firmware"),
        _ if is(&["rtw_8", "rtw88"]) => {
            Limited("sends everything at 6 Mbit/s; some versions also delay and lose frames")
        }
        _ if is(&["mt7921", "mt7925"]) => Limited("injects only on some kernels, at its own rate"),
        _ => Limited("nothing is known of it; the rate test with a peer will tell"),
    }
}
