//! Why bubblewrap does not work on a machine, from what it said and how the kernel is set.

use std::{fs, path::Path};

#[derive(Debug, PartialEq)]
pub struct Cause {
    pub found: &'static str,
    /// What to do about it, in whole sentences.
    pub fix: &'static str,
    /// Whether Landlock is the usual choice there, so that nobody needs a warning.
    pub is_expected: bool,
}

struct Rule {
    /// The rule applies if bubblewrap's message contains one of these.
    said: &'static [&'static str],
    /// This must also be true of the file system under the given root.
    holds: fn(&Path) -> bool,
    cause: Cause,
}

/// The steps at which a namespace is refused, or turns out to have no rights.
const REFUSED: &[&str] = &["namespace", "uid map", "make / slave", "mount proc"];

/// The known causes. The first rule that fits counts.
const RULES: &[Rule] = &[
    Rule {
        said: &["`bwrap` is not installed"],
        holds: |_| true,
        cause: Cause {
            found: "bubblewrap is not installed",
            fix: "Install bubblewrap (`apt install bubblewrap`).",
            is_expected: true,
        },
    },
    Rule {
        said: &["does not support user namespaces"],
        holds: |_| true,
        cause: Cause {
            found: "this kernel has no user namespaces",
            fix: "Use a kernel that was built with CONFIG_USER_NS.",
            is_expected: true,
        },
    },
    Rule {
        said: &["(ENOSPC)", "namespace failed: No space left"],
        holds: |_| true,
        cause: Cause {
            found: "the kernel's limit on namespaces is zero or used up",
            fix: "Raise it: `sysctl user` shows the limits. Most often \
                  `sudo sysctl -w user.max_user_namespaces=15000` is enough. Keep that in \
                  /etc/sysctl.d.",
            is_expected: false,
        },
    },
    // AppArmor lets the namespace be made, and then denies the first step in it.
    Rule {
        said: &["uid map: Permission denied"],
        holds: |root| kernel_setting(root, "apparmor_restrict_unprivileged_userns") == Some(1),
        cause: Cause {
            found: "AppArmor denies bubblewrap its user namespace, as Ubuntu 24.04 does by default",
            fix: "Load Ubuntu's profile for it: `sudo apt install apparmor-profiles && sudo cp \
                  /usr/share/apparmor/extra-profiles/bwrap-userns-restrict /etc/apparmor.d/ && \
                  sudo systemctl reload apparmor`. It covers /usr/bin/bwrap only.",
            is_expected: false,
        },
    },
    Rule {
        said: &["namespace"],
        holds: |root| kernel_setting(root, "unprivileged_userns_clone") == Some(0),
        cause: Cause {
            found: "the kernel allows user namespaces to root only",
            fix: "Run `sudo sysctl -w kernel.unprivileged_userns_clone=1`, and keep that in \
                  /etc/sysctl.d.",
            is_expected: false,
        },
    },
    Rule {
        said: REFUSED,
        holds: is_container,
        cause: Cause {
            found: "this container forbids the namespaces or mounts that bubblewrap needs",
            fix: "Run the bot outside a container, or in one that allows nested containers.",
            is_expected: true,
        },
    },
    Rule {
        said: &["mount proc"],
        holds: |_| true,
        cause: Cause {
            found: "parts of /proc are covered, so bubblewrap cannot mount its own",
            fix: "Take ProtectKernelTunables, ProtectKernelLogs, ProtectHostname and ProcSubset \
                  out of the bot's systemd unit.",
            is_expected: false,
        },
    },
    Rule {
        said: REFUSED,
        holds: has_seccomp_filter,
        cause: Cause {
            found: "namespaces are refused, probably by the filter on the bot's system calls",
            fix: "In a systemd unit, set RestrictNamespaces and SystemCallFilter as \
                  deploy/samovar.service does.",
            is_expected: false,
        },
    },
    Rule {
        said: REFUSED,
        holds: |_| true,
        cause: Cause {
            found: "user namespaces are refused here",
            fix: "Look for a denial by AppArmor or SELinux in `journalctl -b`. A chroot also \
                  forbids them.",
            is_expected: false,
        },
    },
];

/// Finds the cause of `said`, the error of a trial run. `root` is `/` except in tests.
pub fn of_bubblewrap(said: &str, root: &Path) -> Option<&'static Cause> {
    let fits = |rule: &&Rule| rule.said.iter().any(|it| said.contains(it)) && (rule.holds)(root);
    RULES.iter().find(fits).map(|rule| &rule.cause)
}

fn kernel_setting(root: &Path, name: &str) -> Option<u32> {
    fs::read_to_string(root.join("proc/sys/kernel").join(name)).ok()?.trim().parse().ok()
}

fn is_container(root: &Path) -> bool {
    [".dockerenv", "run/.containerenv", "run/systemd/container", "run/secrets/kubernetes.io"]
        .iter()
        .any(|mark| root.join(mark).exists())
}

fn has_seccomp_filter(root: &Path) -> bool {
    fs::read_to_string(root.join("proc/self/status")).is_ok_and(|it| it.contains("Seccomp:\t2"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const UID_MAP: &str = "bwrap: setting up uid map: Permission denied";
    const NO_PERMISSION: &str = "bwrap: No permissions to creating new namespace, likely because \
        the kernel does not allow non-privileged user namespaces.";
    const PROC: &str = "bwrap: Can't mount proc on /newroot/proc: Operation not permitted";

    const APPARMOR: &str = "proc/sys/kernel/apparmor_restrict_unprivileged_userns";
    const CLONE: &str = "proc/sys/kernel/unprivileged_userns_clone";
    const FILTER: (&str, &str) = ("proc/self/status", "NoNewPrivs:\t1\nSeccomp:\t2\n");

    fn found(said: &str, files: &[(&str, &str)]) -> &'static str {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            fs::write(root.path().join(name), text).unwrap();
        }
        of_bubblewrap(said, root.path()).map_or("unknown", |cause| cause.found)
    }

    #[test]
    fn a_cause_needs_both_the_message_and_the_machine_to_fit() {
        let ubuntu = [(APPARMOR, "1\n"), (CLONE, "1\n")];
        let causes = [
            found(UID_MAP, &ubuntu),
            found(UID_MAP, &[ubuntu[0], FILTER]),
            found(UID_MAP, &[(APPARMOR, "0\n")]),
            found(NO_PERMISSION, &[ubuntu[0], FILTER, (".dockerenv", "")]),
            found(NO_PERMISSION, &[ubuntu[0], FILTER]),
            found(NO_PERMISSION, &[(CLONE, "0\n")]),
            found(PROC, &[FILTER]),
            found(PROC, &[("run/.containerenv", "")]),
            found("bwrap: Unknown option --new-session", &ubuntu),
        ];
        insta::assert_snapshot!(causes.join("\n"), @"
        AppArmor denies bubblewrap its user namespace, as Ubuntu 24.04 does by default
        AppArmor denies bubblewrap its user namespace, as Ubuntu 24.04 does by default
        user namespaces are refused here
        this container forbids the namespaces or mounts that bubblewrap needs
        namespaces are refused, probably by the filter on the bot's system calls
        the kernel allows user namespaces to root only
        parts of /proc are covered, so bubblewrap cannot mount its own
        this container forbids the namespaces or mounts that bubblewrap needs
        unknown
        ");
    }
}
