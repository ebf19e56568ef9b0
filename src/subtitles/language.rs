//! The codes of languages (ISO 639).

/// Languages whose codes in ISO 639-1, 639-2/T and 639-2/B do not all begin alike, or begin like another's.
const SYNONYMS: &str = "de deu ger,fr fra fre,nl nld dut,cs ces cze,el ell gre,es spa esl,pt por,pl pol,sv swe,zh zho chi,\
    ja jpn,tr tur,ro ron rum,sk slk slo,sl slv,bg bul,et est,is isl ice,lv lav,lt lit,sr srp scc,hr hrv scr,cy cym wel,\
    ga gle,gd gla,eu eus baq,sq sqi alb,mk mkd mac,fa fas per";

/// Of a descriptor's three bytes, in lower case. Some broadcasters fill only two.
pub fn read(code: &[u8]) -> Option<String> {
    let letters: String =
        code.iter().take(3).take_while(|byte| byte.is_ascii_alphabetic()).map(|&byte| char::from(byte)).collect();
    let code = letters.to_ascii_lowercase();
    (code.len() >= 2 && code != "und").then_some(code)
}

/// Both have two or three letters, in lower case.
pub fn is_same(one: &str, other: &str) -> bool {
    let family = |code: &str| SYNONYMS.split(',').position(|codes| codes.split(' ').any(|own| own == code));
    match (family(one), family(other)) {
        (None, None) => one.starts_with(other) || other.starts_with(one),
        (one, other) => one == other,
    }
}
