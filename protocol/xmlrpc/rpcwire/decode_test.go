package rpcwire

import (
	"strings"
	"testing"
)

func callWith(value string) string {
	return "<methodCall><methodName>m</methodName><params><param><value>" + value +
		"</value></param></params></methodCall>"
}

func TestNoPartOfAValueIsDropped(t *testing.T) {
	for _, value := range []string{"a<string>b</string>", "<int>1</int>a", "<string>a</string><string>b</string>"} {
		_, args, err := ParseCall(callWith(value))
		if err == nil || !strings.Contains(err.Error(), "holds more than") {
			t.Errorf("%s: got %q, %v", value, args, err)
		}
	}
	_, args, err := ParseCall(callWith("\n <!-- c --><string>&#55357;&#56832;</string>\n"))
	if err != nil || args[0] != "😀" {
		t.Errorf("got %q, %v", args, err)
	}
}
