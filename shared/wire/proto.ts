import { readFileSync } from 'node:fs';
import type { MethodDefinition } from '@grpc/grpc-js';
import protobuf from 'protobufjs/light.js';
import { packageFile } from '../package-file.js';

// The build has parsed proto/ already.
const root = protobuf.Root.fromJSON(
  JSON.parse(readFileSync(packageFile('dist/proto.json'), 'utf8')) as protobuf.INamespace,
);
const AS_OBJECTS = { defaults: true, oneofs: true };

function serializer(type: protobuf.Type): (message: object) => Buffer {
  return (message) => type.encode(type.fromObject(message)).finish() as Buffer;
}

function deserializer(type: protobuf.Type): (bytes: Buffer) => object {
  return (bytes) => type.toObject(type.decode(bytes), AS_OBJECTS);
}

/** A service of proto/, by its full name, as grpc-js takes it. */
export function serviceOf<Methods>(name: string): Methods {
  const service = root.lookupService(name);
  const methods = service.methodsArray.map((method): [string, MethodDefinition<object, object>] => {
    const request = service.lookupType(method.requestType);
    const response = service.lookupType(method.responseType);
    return [
      method.name,
      {
        path: `/${name}/${method.name}`,
        requestStream: method.requestStream === true,
        responseStream: method.responseStream === true,
        requestSerialize: serializer(request),
        requestDeserialize: deserializer(request),
        responseSerialize: serializer(response),
        responseDeserialize: deserializer(response),
      },
    ];
  });
  return Object.fromEntries(methods) as Methods;
}
