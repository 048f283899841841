package xmlrpc_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func (s server) loginToPoll(user, attributes, children, oid string) string {
	callback := "<callback type='XMLRPC' " + attributes + ">http://placeholder:8081/tunneled" + children + "</callback>"
	secret := secretIn(s.call("authenticate.connectSingleChannel", "", connectQoS(user, callback)))
	s.call("xmlBlaster.subscribe", secret, key(oid), "")
	return secret
}

// poll returns the method, the request id and the units.
func (s server) poll(secret string) []any {
	s.Helper()
	batch, _ := s.call("xmlBlaster.updateRequest", secret, "20000", "true").([]any)
	if batch == nil {
		s.Fatal("nothing was delivered")
	}
	return batch
}

func (s server) ack(secret string, id any, problem string) {
	s.call("xmlBlaster.updateAckOrException", secret, id, []any{qos.OK}, problem)
}

func TestPollingHandsOutOneBatchUntilItIsAnswered(t *testing.T) {
	s := start(t)
	secret := s.loginToPoll("ida", "", "<burstMode maxEntries='2'/>", "t")
	dead := s.loginToPoll("root", "oneway='true'", "", qos.DeadMessageOID)
	for _, content := range []string{"a", "b", "c"} {
		s.publish(secret, "t", content)
	}
	if batch := s.poll(secret); batch[0] != "update" || batch[1] != "0" || len(batch[2].([]any)) != 2 {
		t.Errorf("the first batch is %v", batch)
	}
	empty := s.exchange(post("", methodCall("xmlBlaster.updateRequest", secret, "1", "")))
	if !strings.Contains(empty, "<value><ex:nil/></value>") {
		t.Errorf("an early poll gave %s", empty)
	}
	s.ack(secret, "0", "")
	s.ack(secret, s.poll(secret)[1], "cannot use it")
	if batch := s.poll(dead); batch[0] != "updateOneway" || contentOf(batch[2]) != "c" {
		t.Errorf("the dead message is %v", batch)
	}
}

func TestAMissingOrWrongAcknowledgementRepeatsTheUpdate(t *testing.T) {
	s := start(t)
	const impatient = "<attribute name='updateAckTimeout'>1</attribute>"
	for user, attribute := range map[string]string{"late": impatient, "wrong": ""} {
		secret := s.loginToPoll(user, "retries='-1' delay='10'", attribute, user)
		s.publish(secret, user, "a")
		s.poll(secret)
		if user == "wrong" {
			s.ack(secret, "17", "")
		}
		if options := s.poll(secret)[2].([]any)[0].([]any)[2].(string); !strings.Contains(options, "<redeliver>") {
			t.Errorf("%s: the QoS is %s", user, options)
		}
	}
}

func TestAClientThatStopsPollingLosesItsSession(t *testing.T) {
	s := start(t)
	logouts := s.loginToPoll("root", "", "", qos.LogoutOID)
	s.call("authenticate.connectSingleChannel", "", connectQoS("ida", "<callback type='XMLRPC' pingInterval='20'/>"))
	if options := s.poll(logouts)[2].([]any)[0].([]any)[2].(string); !strings.Contains(options, ">callbackFailed<") {
		t.Errorf("the event is %s", options)
	}
}

func TestShutdownEndsPollingButNotTheSession(t *testing.T) {
	s := start(t)
	secret := s.loginToPoll("ida", "pingInterval='0'", "", "t")
	var polling sync.WaitGroup
	polling.Go(func() { _, _ = s.Call(t.Context(), "xmlBlaster.updateRequest", secret, "-1", "") })
	s.call("xmlBlaster.shutdownCb", secret)
	polling.Wait()
	s.fails(qos.ErrCallbackUnavailable, "xmlBlaster.updateRequest", secret, "1", "")
	s.fails(qos.ErrCallbackUnavailable, "xmlBlaster.updateRequest", "nobody", "1", "")
	s.publish(secret, "t", "still here")
}
