<?php
// Plays the round that libraries_test.go describes: client.php BROKER_URL

const OPTIONS = ['encoding' => 'UTF-8', 'escaping' => 'markup'];

function call(string $method, ...$args)
{
    $body = xmlrpc_encode_request($method, $args, OPTIONS);
    $request = ['method' => 'POST', 'header' => 'Content-Type: text/xml', 'content' => $body];
    $answer = file_get_contents($GLOBALS['argv'][1], false, stream_context_create(['http' => $request]));
    $result = xmlrpc_decode($answer, 'UTF-8');
    if (is_array($result) && xmlrpc_is_fault($result)) {
        throw new Exception($result['faultString']);
    }
    return $result;
}

$key = "<key oid='grün'/>";
$login = call('authenticate.connectSingleChannel', '', "<qos>
  <securityService><user>ida</user><passwd>secret</passwd></securityService>
  <callback type='XMLRPC'><attribute name='emptyArrayWhenIdle'>true</attribute></callback></qos>");
preg_match("/sessionId='(.*?)'/", $login, $match);
$ida = $match[1];
call('xmlBlaster.subscribe', $ida, $key, '');
echo 'idle ', count(call('xmlBlaster.updateRequest', $ida, 1, true)), "\n";
call('xmlBlaster.publish', $ida, $key, '<ä> & €', '');
echo 'get ', call('xmlBlaster.get', $ida, $key, '', true)[0][1], "\n";
[, $request, $messages] = call('xmlBlaster.updateRequest', $ida, 20000, true);
echo 'poll ', $messages[0][1], "\n";
call('xmlBlaster.updateAckOrException', $ida, $request, ['OK'], '');
call('authenticate.logout', $ida);
try {
    call('xmlBlaster.get', $ida, $key, '');
} catch (Exception $fault) {
    preg_match('/errorCode=\[(.*?)\]/', $fault->getMessage(), $match);
    echo "fault $match[1]\n";
}

$server = xmlrpc_server_create();
xmlrpc_server_register_method($server, 'ping', fn () => 'OK');
xmlrpc_server_register_method($server, 'update', function ($method, $args) {
    $content = $args[2]->scalar;
    echo "update $content\n";
    return $content === 'poison' ? ['faultCode' => 1, 'faultString' => 'no thanks'] : 'OK';
});
$listener = stream_socket_server('tcp://127.0.0.1:0');
$address = stream_socket_get_name($listener, false);
$joe = call('authenticate.login', 'joe', 'secret', "<qos><callback type='XMLRPC'>http://$address/</callback></qos>", '');
call('xmlBlaster.subscribe', $joe, "<key oid='news'/>", '');
foreach (['poison', 'first', 'second'] as $content) {
    call('xmlBlaster.publish', $joe, "<key oid='news'/>", $content, '');
}

// The extension leaves HTTP to a web server, for which this loop stands in.
while ($connection = stream_socket_accept($listener)) {
    preg_match('/Content-Length: (\d+)/i', stream_get_line($connection, 8192, "\r\n\r\n"), $match);
    $answer = xmlrpc_server_call_method($server, stream_get_contents($connection, (int) $match[1]), null, OPTIONS);
    fwrite($connection, "HTTP/1.0 200 OK\r\nContent-Type: text/xml\r\n\r\n$answer");
    fclose($connection);
}
