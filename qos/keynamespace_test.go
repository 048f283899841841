package qos_test

import (
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestTagsKeepTheDefaultNamespaceOfTheirKey(t *testing.T) {
	check(t, reader.Key, "<key oid='a' xmlns='urn:d'><b/><c xmlns=''/></key>",
		qos.Key{OID: "a", Tags: "<b xmlns='urn:d'/><c xmlns=''/>"})
}
