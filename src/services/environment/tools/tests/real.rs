//! The real `micromamba` and conda-forge.

use super::{
    super::Tools,
    workshop::{needs, run, told},
};
use crate::adapters::sandbox::{RunFolders, Sandbox, Settings};

#[tokio::test]
#[ignore = "needs micromamba and conda-forge"]
async fn a_small_package_is_installed_and_runs() {
    let (data, scratch) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let sandbox =
        Sandbox::new(&Settings { hidden: vec![data.path().into()], ..Settings::default() })
            .await
            .unwrap();
    let tools = Tools::new(data.path(), true);
    let toolset = tools.provide(&sandbox, &needs(&["jq=1.7.1"]), &|_| ()).await;
    assert_eq!(told(&toolset), "jq 1.7.1");
    let said = run(&sandbox, &RunFolders::all_in(scratch.path()), &toolset, "jq --version").await;
    assert_eq!(said, "jq-1.7.1");
}
