//! This process's own environment, which its children inherit.

use std::collections::BTreeMap;
use std::ffi::CStr;

pub type Variables = BTreeMap<String, String>;

/// Those that are UTF-8, as our files are.
pub fn variables() -> Variables {
    std::env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok())).collect()
}

/// Makes these the only variables. Only for a process with one thread.
pub fn replace(variables: &Variables) {
    let is_name = |name: &[u8]| !name.is_empty() && !name.contains(&b'=') && !name.contains(&0);
    // SAFETY: with one thread, nothing reads the environment meanwhile.
    unsafe {
        for (name, _) in std::env::vars_os().filter(|(name, _)| is_name(name.as_encoded_bytes())) {
            std::env::remove_var(name);
        }
        for (name, value) in variables.iter().filter(|(name, value)| is_name(name.as_bytes()) && !value.contains('\0'))
        {
            std::env::set_var(name, value);
        }
    }
}

/// What a login would set, from the account's record. Only for a process with one thread.
pub fn of_account() -> Variables {
    // SAFETY: with one thread, nothing overwrites the record while its strings are copied.
    unsafe {
        let Some(account) = libc::getpwuid(libc::getuid()).as_ref() else { return Variables::new() };
        [("USER", account.pw_name), ("LOGNAME", account.pw_name), ("HOME", account.pw_dir), ("SHELL", account.pw_shell)]
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .filter_map(|(name, value)| Some((name.to_owned(), CStr::from_ptr(value).to_str().ok()?.to_owned())))
            .collect()
    }
}

pub type Umask = libc::mode_t;

/// Only for a process with one thread, since reading it means setting it.
pub fn umask() -> Umask {
    let mask = set_umask(0o077);
    set_umask(mask);
    mask
}

/// Gives the one before.
pub fn set_umask(mask: Umask) -> Umask {
    // SAFETY: umask takes a plain integer, and cannot fail.
    unsafe { libc::umask(mask) }
}
