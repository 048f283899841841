package xmlrpc_test

import (
	"strings"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestGuessedTypesAreTakenWhereNothingIsLost(t *testing.T) {
	s := start(t)
	secret := s.loginToPoll("ida/1", "", "<attribute name='emptyArrayWhenIdle'>true</attribute>", "grün")
	if idle, isList := s.call("xmlBlaster.updateRequest", secret, 1, true).([]any); !isList || len(idle) > 0 {
		t.Errorf("an idle poll gave %v", idle)
	}
	s.call("xmlBlaster.publishArr", secret, []any{[]any{[]byte(key("grün")), "a", []byte("<qos/>")}})
	if got := contentOf(s.call("xmlBlaster.get", secret, []byte(key("grün")), "", true)); got != "a" {
		t.Errorf("got %v", got)
	}
	s.poll(secret)
	s.ack(secret, 0, "")
	s.await("the acknowledgement", func() bool { return s.get(secret, "__cmd:client/ida/1/?numUpdate") == "1" })

	s.fails(qos.ErrIllegalArgument, "xmlBlaster.get", secret, []byte("<key oid='gr\xfcn'/>"), "")
	_, err := s.Call(t.Context(), "xmlBlaster.publish", secret, key("grün"), 7, "")
	if err == nil || !strings.Contains(err.Error(), "they came as (string, string, int, string)") {
		t.Errorf("a number as content gave %v", err)
	}
}
