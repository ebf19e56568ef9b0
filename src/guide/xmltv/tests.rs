use super::time::read_time;
use super::*;

fn written(document: &[u8]) -> io::Result<Vec<String>> {
    let mut entries = Vec::new();
    let take = |entry| {
        entries.push(match entry {
            Entry::Channel { id, names_xml, icons_xml, .. } => format!("{id}: {names_xml}{icons_xml}"),
            Entry::Programme { channel_id, xml, .. } => format!("{channel_id}: {xml}"),
        });
        Ok(())
    };
    read(document, |url| url.query_pairs().count().to_string(), take)?;
    Ok(entries)
}

#[test]
fn the_guide_comes_through_with_no_url_and_nothing_that_a_browser_would_run() {
    let document = r#"<?xml version="1.0"?><?xml-stylesheet href="http://tv/hush.xsl"?>
        <!DOCTYPE tv [<!ENTITY key "hush">]><!-- hush -->
        <tv source-info-url="http://tv/?hush" xmlns="http://www.w3.org/1999/xhtml">
          <programme start="20260501201500 +0000" channel="one" catchup-id="hush" onload="hush()">
            <new/><title lang="en">Tom &amp; Jerry & &#233;&#1;&key;<![CDATA[<b>]]></title>
            <desc>See http://tv/?a=1&amp;b=hush <b>for</b> more<script>hush()</script></desc><url>hush</url>
            <script xmlns="http://www.w3.org/1999/xhtml"><title>hush()</title></script>
            <image type="poster">http://tv/p?hush</image><icon src="javascript:hush()"/>
          </programme>
          <channel id="one"><icon src="http://tv/l?a=1&b=hush"/><display-name>One</display-name></channel>
        </tv>"#;
    let entries = written(document.as_bytes()).unwrap();
    assert_eq!(
        entries,
        [
            "one: <programme start=\"20260501201500 +0000\" channel=\"\u{3}\"><title lang=\"en\">Tom &amp; Jerry &amp; \
             é&lt;b&gt;</title><desc>See for more</desc><new/><image type=\"poster\">\u{1}1\u{2}</image></programme>\n",
            "one: <display-name>One</display-name><icon src=\"\u{1}2\u{2}\"/>",
        ]
    );
    assert_eq!(first_text(&entries[0], "title").unwrap(), "Tom & Jerry & é<b>");
}

#[test]
fn any_encoding_becomes_utf_8() {
    let body = "<tv><channel id=\"é\"/></tv>";
    let declared = format!("<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>{body}");
    let wide: Vec<u8> = format!("\u{FEFF}{body}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for document in [encoding_rs::WINDOWS_1252.encode(&declared).0.to_vec(), wide, format!("\u{FEFF}{body}").into()] {
        assert_eq!(written(&document).unwrap(), ["é: "]);
    }
}

#[test]
fn times_are_read_as_providers_write_them() {
    for (text, meant) in [
        ("20260501201500 +0130", Some("20260501201500 +0130")),
        ("20260501201500-0030", Some("20260501201500 -0030")),
        ("202605012015", Some("20260501201500 +0000")),
        ("20260501201500 +02:00", Some("20260501201500 +0200")),
        ("20260501201500 EDT", Some("20260501201500 -0400")),
        ("2026-05-01T20:15:00+01:00", Some("20260501201500 +0100")),
        ("20261301201500 +0000", None),
        ("soon", None),
    ] {
        assert_eq!(read_time(text).map(show_time).as_deref(), meant, "{text}");
    }
}

#[test]
fn what_is_no_whole_guide_is_refused_with_its_cause() {
    for (document, cause) in [
        ("<html><tv/></html>".into(), "does not begin with <tv>"),
        ("{\"error\": \"hush\"}".into(), "has no <tv>"),
        ("<tv><channel id=\"a\"/>".into(), "cut short"),
        ("<tv><channel></hush></tv>".into(), "malformed near byte"),
        (format!("<tv>{}", "<a>".repeat(20)), "too deep"),
        (format!("<tv><programme><desc>{}</desc></programme></tv>", "x".repeat(2 << 20)), "larger than"),
    ] {
        let fault = written(document.as_bytes()).unwrap_err().to_string();
        assert!(fault.contains(cause) && !fault.contains("hush"), "{fault}");
    }
}
