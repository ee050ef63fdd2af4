//! Versions that a version manager keeps, and its shims, which obey a checkout's pin file.

use std::fs;

use super::{
    super::Need,
    workshop::{Workshop, script, told},
};
use crate::adapters::sandbox::Mode;

/// The rustup of this shop has `stable`, which is the default, 1.80.1 and `nightly`.
async fn with_rustup() -> Workshop {
    let shop = Workshop::start(Mode::Off).await;
    let platform = format!("{}-unknown-linux-gnu", std::env::consts::ARCH);
    let root = shop.home.join(".rustup");
    for (name, version) in
        [("stable", "1.95.0"), ("1.80.1", "1.80.1"), ("nightly", "1.97.0-nightly")]
    {
        let rustc = root.join(format!("toolchains/{name}-{platform}/bin/rustc"));
        script(&rustc, &format!("echo rustc {version}"));
    }
    let shim = format!(
        r#"name=$(cat rust-toolchain 2>/dev/null || echo stable)-{platform}
        exec "$RUSTUP_HOME/toolchains/${{RUSTUP_TOOLCHAIN:-$name}}/bin/rustc""#
    );
    script(&shop.home.join("rustc"), &shim);
    script(&shop.home.join("rustup"), "");
    shop
}

#[tokio::test]
async fn a_shim_runs_the_chosen_version_whatever_the_pin_file_says() {
    let shop = with_rustup().await;
    let off = "1.95.0 is used instead, since the operator has turned tools.install off";
    for (pin, version, problem) in [
        ("1.80", "1.80.1", None),
        ("1.95", "1.95.0", None),
        ("nightly", "1.97.0-nightly", None),
        ("1.96", "1.95.0", Some(off)),
        ("beta", "1.95.0", Some("1.95.0 is used instead, since that names no released version")),
    ] {
        fs::write(shop.machine.folders.checkout.join("rust-toolchain"), pin).unwrap();
        let needs = [Need::pinned("rust", pin, "rust-toolchain")];
        let toolset = shop.tools(false).at_hand(&shop.machine.sandbox, &needs).await;
        assert_eq!(toolset.uses[0].problem.as_deref(), problem, "{pin}");
        assert_eq!(shop.run(&toolset, "rustc").await, format!("rustc {version}"), "{pin}");
        let output = shop.run(&toolset, &toolset.version_script("")).await;
        assert_eq!(toolset.as_seen(&output, &needs), toolset.uses, "{pin}");
    }
}

#[tokio::test]
async fn the_version_script_sees_a_virtual_environment_in_a_part() {
    let shop = Workshop::start(Mode::Off).await;
    script(&shop.home.join("python3"), "echo Python 3.11.7");
    script(&shop.machine.folders.checkout.join("it's/.venv/bin/python3"), "echo Python 3.13.1");
    let needs = [Need::pinned("python", "3.13", ".python-version")];
    let mut toolset = shop.tools(false).at_hand(&shop.machine.sandbox, &needs).await;
    assert!(told(&toolset).starts_with("python 3.11.7: "), "{toolset:?}");

    let output = shop.run(&toolset, &toolset.version_script("it's")).await;
    toolset.uses = toolset.as_seen(&output, &needs);
    assert_eq!(told(&toolset), "python 3.13.1");
    assert_eq!(shop.run(&toolset, &toolset.version_script("gone")).await, "");
}
