//! The sections of a RAW file and the fields of their lines, by version.

use std::ops::RangeInclusive;
use std::rc::Rc;

pub(super) const VERSIONS: RangeInclusive<u32> = 29..=35;

/// The names of a line's fields, in order.
pub(super) type Layout = Vec<Rc<str>>;

/// Each table, its title, and the words that mark it in a comment. The first match counts.
pub(super) const TABLES: [(&str, &str, &[&str]); 26] = [
    ("caseid", "header", &[]),
    ("sub", "substation", &["SUBSTATION"]),
    ("subnode", "substation node", &[]),
    ("subswd", "substation switch", &[]),
    ("swshunt", "switched shunt", &["SWITCHEDSHUNT"]),
    ("sysswd", "switching device", &["SWITCHING"]),
    ("fixshunt", "fixed shunt", &["FIXED"]),
    ("impcor", "impedance correction", &["CORRECTION"]),
    ("ntermdc", "multi-terminal DC", &["MULTITERMINAL"]),
    ("ntermdcconv", "multi-terminal converter", &[]),
    ("ntermdcbus", "DC bus", &[]),
    ("ntermdclink", "DC link", &[]),
    ("twotermdc", "two-terminal DC", &["TWOTERMINAL", "2TERMINAL"]),
    ("vscdc", "VSC DC", &["VSC", "VOLTAGESOURCE"]),
    ("msline", "multi-section line", &["MULTISECTION"]),
    ("iatrans", "inter-area transfer", &["TRANSFER"]),
    ("area", "area", &["AREA"]),
    ("zone", "zone", &["ZONE"]),
    ("owner", "owner", &["OWNER"]),
    ("facts", "FACTS", &["FACTS"]),
    ("gne", "GNE", &["GNE"]),
    ("indmach", "induction machine", &["INDUCTION"]),
    ("generator", "generator", &["GEN"]),
    ("load", "load", &["LOAD"]),
    ("transformer", "transformer", &["TRANSFORMER"]),
    ("acline", "branch", &["BRANCH"]),
];

pub(super) fn title(table: &'static str) -> &'static str {
    TABLES.iter().find(|own| own.0 == table).map_or(table, |own| own.1)
}

/// The section that words such as `TWO-TERMINAL DC LINE DATA` name.
pub(super) fn section_named(words: &str) -> Option<&'static str> {
    let letters = words.replace(|c: char| !c.is_ascii_alphanumeric(), "");
    let letters = letters.replace("NONTRANSFORMER", "");
    let found = TABLES.iter().find(|own| own.2.iter().any(|word| letters.contains(word)));
    found.map(|own| own.0).or(letters.starts_with("BUS").then_some("bus"))
}

pub(super) fn section_order(version: u32) -> Vec<&'static str> {
    let (first, last) = VERSIONS.into_inner();
    let sections = [
        ("bus", first..=last),
        ("load", first..=last),
        ("fixshunt", 31..=last),
        ("generator", first..=last),
        ("acline", first..=last),
        ("sysswd", 34..=last),
        ("transformer", first..=last),
        ("area", first..=last),
        ("twotermdc", first..=last),
        ("vscdc", first..=last),
        ("swshunt", first..=30),
        ("impcor", first..=last),
        ("ntermdc", first..=last),
        ("msline", first..=last),
        ("zone", first..=last),
        ("iatrans", first..=last),
        ("owner", first..=last),
        ("facts", first..=last),
        ("swshunt", 31..=last),
        ("gne", 32..=last),
        ("indmach", 33..=last),
        ("sub", 34..=last),
    ];
    sections.into_iter().filter(|own| own.1.contains(&version)).map(|own| own.0).collect()
}

/// The layout of each line of the table's records.
pub(super) fn lines(table: &str, version: u32) -> Vec<Layout> {
    const OWNERS: &str = "o1 f1 o2 f2 o3 f3 o4 f4";
    let within = |versions: RangeInclusive<u32>, names: &'static str| {
        if versions.contains(&version) { names } else { "" }
    };
    let since = |first: u32, names| within(first..=u32::MAX, names);
    // `pattern` once for each mark, which stands in for its `#`.
    let each = |marks: &str, pattern: &str| -> Vec<String> {
        marks.split(' ').map(|mark| pattern.replace('#', mark)).collect()
    };
    let ratings = if version >= 34 { "1 2 3 4 5 6 7 8 9 10 11 12" } else { "1 2 3" };
    let rates = each(ratings, "rate#").join(" ");
    let one = |parts: &[&str]| vec![parts.join(" ")];
    let lines: Vec<String> = match table {
        "caseid" => one(&["ic sbase rev xfrrat nxfrat basfrq"]),
        "bus" if version <= 30 => one(&["ibus name baskv ide gl bl area zone vm va owner"]),
        "bus" => one(&["ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"]),
        "load" => one(&[
            "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt",
            since(34, "dgenp dgenq dgenm loadtype"),
        ]),
        "fixshunt" => one(&["ibus shntid stat gl bl"]),
        "generator" => one(&[
            "ibus machid pg qg qt qb vs ireg",
            since(35, "nreg"),
            "mbase zr zx rt xt gtap stat rmpct pt pb",
            since(35, "baslod"),
            OWNERS,
            "wmod wpf",
            within(34..=34, "nreg"),
        ]),
        "acline" => one(&[
            "ibus jbus ckt rpu xpu bpu",
            since(34, "name"),
            &rates,
            "gi bi gj bj stat",
            since(31, "met"),
            "len",
            OWNERS,
        ]),
        "sysswd" => one(&["ibus jbus ckt xpu", &rates, "stat nstat met stype name"]),
        "transformer" => {
            let winding = [
                "windv# nomv# ang#",
                &rates.replace("rate", "wdg#rate"),
                "cod# cont#",
                since(35, "node#"),
                "rma# rmi# vma# vmi# ntp# tab# cr# cx# cnxa#",
                within(34..=34, "node#"),
            ];
            let head = "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat";
            let impedances = each("1_2 2_3 3_1", "r# x# sbase#").join(" ");
            [
                one(&[head, OWNERS, "vecgrp zcod"]),
                one(&[&impedances, "vmstar anstar"]),
                each("1 2 3", &winding.join(" ")),
            ]
            .concat()
        }
        "area" => one(&["iarea isw pdes ptol arname"]),
        "twotermdc" => {
            let converter = [
                "ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic#",
                since(35, "nd#"),
                "if# it# id# xcap#",
                within(34..=34, "nd#"),
            ];
            let head = "name mdc rdc setvl vschd vcmod rcomp delti met dcvmin cccitmx cccacc";
            [one(&[head]), each("r i", &converter.join(" "))].concat()
        }
        "vscdc" => {
            let converter = [
                "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf#",
                "maxq# minq# vsreg#",
                if version >= 35 { "nreg# rmpct#" } else { "rmpct# nreg#" },
            ];
            [one(&["name mdc rdc", OWNERS]), each("1 2", &converter.join(" "))].concat()
        }
        "impcor" => one(&["itable tap refact imfact"]),
        "ntermdc" => one(&["name nconv ndcbs ndcln mdc vconv vcmod vconvn"]),
        "ntermdcconv" => {
            one(&["ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl dcpf marg cnvcod"])
        }
        "ntermdcbus" => one(&["idc ib area zone dcname idc2 rgrnd owner"]),
        "ntermdclink" => one(&["idc jdc dcckt", since(31, "met"), "rdc ldc"]),
        "msline" => one(&["ibus jbus mslid met", &each("1 2 3 4 5 6 7 8 9", "dum#").join(" ")]),
        "zone" => one(&["izone zoname"]),
        "iatrans" => one(&["arfrom arto trid ptran"]),
        "owner" => one(&["iowner owname"]),
        "facts" => one(&[
            "name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner",
            "set1 set2 vsref fcreg",
            if version >= 35 { "nreg mname" } else { "mname nreg" },
        ]),
        "swshunt" => one(&[
            "ibus",
            since(35, "shntid"),
            "modsw",
            since(32, "adjm stat"),
            "vswhi vswlo swreg",
            since(35, "nreg"),
            since(30, "rmpct"),
            "rmidnt binit",
            &each("1 2 3 4 5 6 7 8", if version >= 35 { "s# n# b#" } else { "n# b#" }).join(" "),
            within(34..=34, "nreg"),
        ]),
        "gne" => one(&["name stat"]),
        "indmach" => one(&[
            "ibus imid stat scode dcode area zone owner tcode bcode mbase ratekv pcode pset",
            "h a b d e ra xa xm r1 x1 r2 x2 x3 e1 se1 e2 se2 ia1 ia2 xamult",
        ]),
        "sub" => one(&["isub name lati long srg"]),
        "subnode" => one(&["inode name ibus stat vm va"]),
        "subswd" => one(&["inode jnode swdid name type stat nstat xpu rate1 rate2 rate3"]),
        _ => one(&[]),
    };
    lines.iter().map(|names| names.split_whitespace().map(Rc::from).collect()).collect()
}
