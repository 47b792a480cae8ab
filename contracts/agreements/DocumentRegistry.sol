// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// @title Who owns each document, who may grant access to it, and the hash of its content
/// @notice A document's id derives from the address that registers it, so nobody can take another's.
contract DocumentRegistry {
    struct Document {
        address owner;
        bytes32 contentHash;
    }

    mapping(bytes32 documentId => Document) private _documents;

    /// @dev Kept by owner, so that a new owner does not inherit the providers of the last.
    mapping(bytes32 documentId => mapping(address owner => mapping(address provider => bool))) private _providers;

    event DocumentRegistered(bytes32 indexed documentId, address indexed owner, bytes32 indexed contentHash);
    event DocumentTransferred(bytes32 indexed documentId, address indexed from, address indexed to);
    event ProviderSet(bytes32 indexed documentId, address indexed provider, bool indexed allowed);

    error DocumentExists(bytes32 documentId);
    error NotDocumentOwner(bytes32 documentId, address caller);
    error ZeroOwner();

    modifier onlyOwnerOf(bytes32 documentId) {
        require(msg.sender == _documents[documentId].owner, NotDocumentOwner(documentId, msg.sender));
        _;
    }

    /// @notice The caller becomes the owner. The content hash never changes.
    function register(
        bytes32 seed,
        bytes32 contentHash,
        address[] calldata providers
    ) external returns (bytes32 documentId) {
        documentId = documentIdOf(msg.sender, seed);
        require(_documents[documentId].owner == address(0), DocumentExists(documentId));
        _documents[documentId] = Document(msg.sender, contentHash);
        emit DocumentRegistered(documentId, msg.sender, contentHash);
        for (uint256 i = 0; i < providers.length; ++i) _setProvider(documentId, providers[i], true);
    }

    function setProvider(bytes32 documentId, address provider, bool allowed) external onlyOwnerOf(documentId) {
        _setProvider(documentId, provider, allowed);
    }

    function transferDocument(bytes32 documentId, address to) external onlyOwnerOf(documentId) {
        require(to != address(0), ZeroOwner());
        _documents[documentId].owner = to;
        emit DocumentTransferred(documentId, msg.sender, to);
    }

    /// @notice All zero for a document that is not registered.
    function getDocument(bytes32 documentId) external view returns (Document memory) {
        return _documents[documentId];
    }

    function isRegistered(bytes32 documentId) external view returns (bool) {
        return _documents[documentId].owner != address(0);
    }

    function isOwnerOrProvider(bytes32 documentId, address account) external view returns (bool) {
        address owner = _documents[documentId].owner;
        return owner != address(0) && (account == owner || _providers[documentId][owner][account]);
    }

    function documentIdOf(address registrant, bytes32 seed) public pure returns (bytes32) {
        return keccak256(abi.encode(registrant, seed));
    }

    function _setProvider(bytes32 documentId, address provider, bool allowed) private {
        _providers[documentId][msg.sender][provider] = allowed;
        emit ProviderSet(documentId, provider, allowed);
    }
}
