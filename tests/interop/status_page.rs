//! The status page in a real browser.

use lmr_iwf::adapter::Position;
use lmr_iwf::sim::server::Notice;
use serde_json::json;

use crate::browser::Browser;
use crate::site::{FIRE, Site, mcptt_id};
use crate::support::http::{self, Http, TOKEN};
use crate::support::{monologue, within};

const SCRIPT: &str = "<script>broken=1</script>";
const IMAGE: &str = "<img src=x onerror=window.broken=1>";

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_operator_follows_an_alert_cancels_it_and_is_told_when_the_gateway_is_gone() {
    let roster = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&roster, format!("Radio ID,Name\n7004,{SCRIPT}\n")).unwrap();
    // A talkgroup with markup for a name, where radios may not raise an alert.
    let more = format!(
        "gateway.roster = {:?}\n{}[talkgroups.'{IMAGE}']\ngroup = 'sip:aid@iwf.example.org'\nhome = 'gateway'\n\
         members = ['sip:ana@mc.example.org']\nradio = {{ tetra = 2001 }}\nmay_alert = ['members']\n",
        roster.path(),
        http::SECTION
    );
    let mut site = Site::start_with(&more).await;
    let browser = Browser::start().await;
    browser
        .open(&format!("http://{}/", Http::of(&site.gateway).await.0))
        .await;
    browser.sees("#urgent", &["No alerts"]).await;
    browser
        .sees("#talkgroups", &["fire", "Affiliated", IMAGE])
        .await;
    browser.sees("#servers", &["county", "Up"]).await;

    let speech = monologue();
    tokio::join!(site.tetra.talk(7004, FIRE, &speech), async {
        browser.sees(".talker.live", &[SCRIPT, "from tetra"]).await;
        browser.sees(".meter.on", &["dB"]).await;
    });

    site.server.set_policy(|policy| policy.hold_receipts = true);
    site.tetra
        .send_position(7004, Position::new(48.8583, 2.2945).unwrap(), true);
    within(site.server.notice()).await;
    let card = "main > :first-child > .alert";
    browser
        .sees(card, &[SCRIPT, "fire", " s ago", "48.858", "Unconfirmed"])
        .await;
    site.server
        .set_policy(|policy| policy.hold_receipts = false);
    browser.sees(card, &["Confirmed"]).await;
    assert_eq!(
        browser.evaluate("document.title").await,
        "1 ALERT · lmr-iwf"
    );

    let phone = json!({ "width": 360, "height": 640, "deviceScaleFactor": 1, "mobile": false });
    browser
        .devtools("Emulation.setDeviceMetricsOverride", phone)
        .await;
    let fits = "document.documentElement.scrollWidth <= innerWidth \
                && document.querySelector('.summary').getBoundingClientRect().bottom < innerHeight";
    assert_eq!(browser.evaluate(fits).await, true);

    browser.click(".alert button").await;
    browser
        .sees("dialog", &["Cancel the alert from", SCRIPT])
        .await;
    browser.type_into("#token", "not-the-right-token\n").await;
    browser.sees("dialog", &["the token is wrong"]).await;
    browser.type_into("#token", &format!("{TOKEN}\n")).await;
    browser.sees("#urgent", &["No alerts"]).await;
    let notice = within(site.server.notice()).await;
    assert!(matches!(notice, Notice::AlertCancelled(_)), "{notice:?}");

    browser.click("#channels li:last-child button").await;
    browser.click("#confirm").await;
    browser
        .sees("#problems", &["Channel usrp is disabled"])
        .await;
    site.tetra.send_emergency(7005, 2001);
    let user = mcptt_id(7005);
    browser
        .sees(card, &[user.as_str(), IMAGE, "Refused", "may_alert"])
        .await;
    browser.sees("#events", &[SCRIPT, "the operator"]).await;

    let injected = "[window.broken ?? 0, document.scripts.length, document.images.length]";
    assert_eq!(browser.evaluate(injected).await, json!([0, 1, 1]));
    let markup =
        "(() => { try { document.body.innerHTML = '<b>' } catch (e) { return e.name } })()";
    assert_eq!(browser.evaluate(markup).await, "TypeError");

    browser.sees("#lost", &[]).await;
    site.gateway.kill();
    browser
        .sees("#lost", &["No contact with the gateway", " s old"])
        .await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn from_elsewhere_the_page_shows_nothing_until_it_is_unlocked() {
    let site = Site::start_with(http::SECTION).await;
    let browser = Browser::start().await;
    browser.devtools("Network.enable", json!({})).await;
    let proxied = json!({ "headers": { "X-Forwarded-For": "192.0.2.7" } });
    browser
        .devtools("Network.setExtraHTTPHeaders", proxied)
        .await;
    browser
        .open(&format!("http://{}/", Http::of(&site.gateway).await.0))
        .await;
    browser.sees("#lost", &["Locked"]).await;
    assert_eq!(browser.text("#page").await, "");
    browser.click("#unlock").await;
    browser.type_into("#token", &format!("{TOKEN}\n")).await;
    browser.sees("#talkgroups", &["fire"]).await;
    browser.sees("#lost", &[]).await;
}
