package filter

import (
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestAnXPathFilterLooksAtEveryXMLType(t *testing.T) {
	for mime, isXML := range map[string]bool{
		"text/xml": true, "Text/XML": true, "application/xml": true, "application/cap+xml": true,
		"text/xml ; charset=UTF-8": true, "application/soap+xml;action=a:b": true,
		"": false, "text/html": false, "application/xml-dtd": false, "text/plain; was=a+xml": false,
	} {
		m := message(mime, "<a/>")
		m.Key.ContentMimeExtended = "1.2"
		if passes(t, qos.XPathFilter, "/b", m) == isXML || !passes(t, qos.XPathFilter, "/a", m) {
			t.Errorf("%q is XML: want %v", mime, isXML)
		}
	}
}

func TestAnXPathFilterReadsWellFormedContent(t *testing.T) {
	for content, mime := range map[string]string{
		`<!DOCTYPE a PUBLIC "-//A//EN" "a.dtd"><a>ü</a>`:                    "text/xml",
		`<!DOCTYPE a [<!ENTITY unused "]>"><?it isn't?>]><a>ü</a>`:          "text/xml",
		"<?xml version='1.1'?><a>ü</a>":                                     "text/xml",
		"<a>\xfc</a>":                                                       `text/xml; charset="ISO-8859-1"`,
		"<?xml version='1.0' encoding='IBM850'?><a>\x81</a>":                "text/xml; charset=UTF-8",
		"<?xml version='1.0' encoding='ISO-8859-1'?><a>ü</a>":               "text/xml",
		"<\x00a\x00>\x00&\x00#\x002\x005\x002\x00;\x00<\x00/\x00a\x00>\x00": "text/xml",
	} {
		if !passes(t, qos.XPathFilter, "/a = 'ü'", message(mime, content)) {
			t.Errorf("%q does not match", content)
		}
	}
}
