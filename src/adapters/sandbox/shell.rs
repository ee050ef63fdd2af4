//! Turns a script from a repository's settings into a command.

use std::path::Path;

use crate::support::text;

/// Wraps `command` in a shell that does not pass over a failure on an early line or before a pipe.
pub fn in_shell(command: &str) -> Vec<String> {
    // `-e` alone lets `a && b` and `! a` fail unless they come last. So each complete command
    // goes through `eval`, whose own status it does heed.
    const LINE_BY_LINE: &str = r#"
        mapfile samovar_lines <<<"$1"; shift
        for samovar_line in "${samovar_lines[@]}"; do
            samovar_part+=$samovar_line
            [[ $samovar_line != *\\$'\n' && -z $("$BASH" -nc "$samovar_part" 2>&1) ]] || continue
            eval "$samovar_part"; samovar_part=
        done
        eval "$samovar_part""#;

    // Both outputs go into one stream, because what a line means depends on what came before it.
    let joined = |script: &str| format!("exec 2>&1; {script}");
    // A script that reads exit statuses runs whole: the loop would change what it reads.
    let minds_its_own_status =
        ["set +", "$?", "${?", "PIPESTATUS"].iter().any(|sign| command.contains(sign));
    let bash = ["/bin/bash", "-eo", "pipefail", "-c"].map(String::from);
    if !Path::new("/bin/bash").exists() {
        vec!["/bin/sh".into(), "-ec".into(), joined(command)]
    } else if command.contains('\n') && !minds_its_own_status {
        [&bash[..], &[joined(LINE_BY_LINE), "bash".into(), text::unix_lines(command)]].concat()
    } else {
        [&bash[..], &[joined(command)]].concat()
    }
}
